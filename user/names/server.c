#include "names/server.h"

#include "names/tree.h"

#define MAX_LEASES   65536
#define EXPIRY_SLICE 512

/* A name that a node has lost. It is told until it unbinds the name or wins it back. */
struct loss {
	char name[NC_GROUP_BYTES]; /* first: the index compares it */
	LIST_ENTRY(loss) link;
};

struct nc_lease {
	struct nc_tenant tenant; /* first: the index compares its source */
	TAILQ_ENTRY(nc_lease) link;
	uint64_t session;
	uint32_t applied;
	uint32_t refused;
	struct nc_records names;
	void *loss_index;
	LIST_HEAD(, loss) losses;
};

/* One request, while it is served. */
struct visit {
	struct nc_server *server;
	struct nc_realm *realm;
	const struct nc_peer *from;
	struct nc_address node;
	struct nc_reply *reply;
	uint64_t now_ns;
};

static int compare_sources(const void *a, const void *b)
{
	return memcmp(a, b, offsetof(struct nc_address, zero));
}

void nc_server_init(struct nc_server *server)
{
	for (struct nc_realm *realm = server->realms; realm < server->realms + NC_SCOPES; realm++) {
		nc_catalogue_init(&realm->names);
		TAILQ_INIT(&realm->living);
		TAILQ_INIT(&realm->ended);
	}
}

size_t nc_server_entries(const struct nc_server *server)
{
	size_t entries = 0;

	for (int scope = 0; scope < NC_SCOPES; scope++)
		entries += server->realms[scope].holdings.count + server->realms[scope].names.count;
	return entries + server->losses;
}

static void add_loss(struct nc_server *server, struct nc_lease *lease, const char *name)
{
	struct loss *loss;

	if (nc_tree_find(&lease->loss_index, name, nc_name_compare))
		return;
	loss = nc_tree_add(&lease->loss_index, name, NC_GROUP_BYTES, sizeof(*loss),
			   nc_name_compare);
	if (loss) {
		LIST_INSERT_HEAD(&lease->losses, loss, link);
		server->losses++;
	}
}

static bool clear_loss(struct nc_server *server, struct nc_lease *lease, const char *name)
{
	struct loss *loss = nc_tree_find(&lease->loss_index, name, nc_name_compare);

	if (!loss)
		return false;
	LIST_REMOVE(loss, link);
	nc_tree_free(&lease->loss_index, loss, nc_name_compare);
	server->losses--;
	return true;
}

static void end_lease(struct nc_realm *realm, struct nc_lease *lease)
{
	lease->tenant.expires_ns = 0;
	tdelete(lease, &realm->index, compare_sources);
	TAILQ_REMOVE(&realm->living, lease, link);
	TAILQ_INSERT_TAIL(&realm->ended, lease, link);
}

/* Does one small step, and returns false if none is left. */
static bool expire_one(struct nc_server *server, struct nc_realm *realm, uint64_t now_ns)
{
	struct nc_lease *oldest = TAILQ_FIRST(&realm->living), *ended = TAILQ_FIRST(&realm->ended);

	if (oldest && oldest->tenant.expires_ns <= now_ns) {
		end_lease(realm, oldest);
	} else if (!ended) {
		return nc_catalogue_expire_one(&realm->names, now_ns);
	} else if (!TAILQ_EMPTY(&ended->names)) {
		nc_catalogue_linger(&realm->names, TAILQ_FIRST(&ended->names), now_ns);
	} else if (!LIST_EMPTY(&ended->losses)) {
		clear_loss(server, ended, LIST_FIRST(&ended->losses)->name);
	} else if (!nc_holdings_remove_any(&realm->holdings, &ended->tenant)) {
		TAILQ_REMOVE(&realm->ended, ended, link);
		free(ended);
		server->leases--;
	}
	return true;
}

bool nc_server_expire(struct nc_server *server, uint64_t now_ns)
{
	for (int i = 0; i < EXPIRY_SLICE; i++) {
		if (!expire_one(server, &server->realms[NC_SCOPE_GLOBAL], now_ns) &&
		    !expire_one(server, &server->realms[NC_SCOPE_DOMAIN], now_ns))
			return false;
	}
	return true;
}

/* A restarted node is not kept out by what it left behind. */
static bool make_room(const struct visit *visit)
{
	if (nc_server_entries(visit->server) >= visit->server->max_entries)
		nc_server_expire(visit->server, visit->now_ns);
	return nc_server_entries(visit->server) < visit->server->max_entries;
}

/* Without a @lease, the publication is only remembered. Returns false if there is no room. */
static bool publish(const struct visit *visit, struct nc_lease *lease,
		    struct nc_publication *publication)
{
	struct nc_catalogue *names = &visit->realm->names;
	bool has_room = make_room(visit), from_origin = !nc_ip_is_set(&publication->origin.ip);
	bool global = visit->realm == &visit->server->realms[NC_SCOPE_GLOBAL];
	struct nc_record *record = nc_catalogue_find(names, publication->name);
	int order = record ? nc_publication_compare(publication, &record->publication) : 1;
	struct nc_lease *keeper = NULL;

	if (record && record->list != &names->lingering)
		keeper = container_of(record->list, struct nc_lease, names);
	if (order < 0 && global && lease) {
		if (has_room)
			add_loss(visit->server, lease, publication->name);
		return has_room;
	}
	if (order < 0 || (!order && keeper && !lease))
		return true;
	if (!record && !has_room)
		return false;
	if (from_origin)
		publication->origin = visit->node;
	record = nc_catalogue_put(names, publication, visit->now_ns);
	if (!record)
		return false;
	record->source = from_origin || lease ? visit->from->address : publication->origin;
	if (order && global && keeper && keeper != lease)
		add_loss(visit->server, keeper, publication->name);
	if (lease) {
		nc_record_move(record, &lease->names);
		clear_loss(visit->server, lease, publication->name);
	}
	return true;
}

static bool apply(const struct visit *visit, struct nc_lease *lease, struct nc_item *item)
{
	struct nc_realm *realm = visit->realm;
	struct nc_record *record;

	switch (item->op) {
	case NC_OP_BIND:
		return publish(visit, lease, &item->subject.publication);
	case NC_OP_UNBIND:
		if (clear_loss(visit->server, lease, item->subject.name))
			return true;
		record = nc_catalogue_find(&realm->names, item->subject.name);
		if (record && nc_address_equal(&record->source, &visit->from->address))
			nc_catalogue_remove(&realm->names, record);
		return true;
	case NC_OP_RETRACT:
		nc_holdings_remove(&realm->holdings, &lease->tenant, &item->subject.id);
		return true;
	default:
		return nc_holdings_set(&realm->holdings, &lease->tenant, &item->subject.id,
				       item->op == NC_OP_ORIGIN, make_room(visit));
	}
}

/*
 * A GNRS cannot tell its first start from a restart, nor which nodes there are. So it is unsure
 * from its first request until no node has been seen to register for a while. The network may come
 * up after the daemon, so the first request from another machine begins that wait again.
 */
static void note_request(const struct visit *visit, bool registering)
{
	bool remote = !nc_ip_is_loopback(&visit->from->address.ip);
	struct nc_server *server = visit->server;
	bool anew = !server->unsure_until_ns || (remote && !server->heard_others);

	if (visit->realm != &server->realms[NC_SCOPE_GLOBAL])
		return;
	if (anew)
		server->unsure_limit_ns = visit->now_ns + NC_MOST_UNSURE_NS;
	if (anew || (registering && visit->now_ns < server->unsure_until_ns))
		server->unsure_until_ns =
			MIN(visit->now_ns + NC_UNSURE_NS, server->unsure_limit_ns);
	server->heard_others |= remote;
}

static struct nc_lease *add_lease(const struct visit *visit, uint64_t session)
{
	struct nc_lease *lease = NULL;

	if (visit->server->leases < MAX_LEASES)
		lease = nc_tree_add(&visit->realm->index, &visit->from->address,
				    sizeof(struct nc_address), sizeof(*lease), compare_sources);
	if (!lease) {
		visit->server->refused++;
		return NULL;
	}
	note_request(visit, true);
	lease->session = session;
	TAILQ_INIT(&lease->names);
	TAILQ_INSERT_TAIL(&visit->realm->living, lease, link);
	visit->server->leases++;
	return lease;
}

/* Returns NULL if the request's session cannot go on. */
static struct nc_lease *renew(const struct visit *visit, const struct nc_request *request)
{
	struct nc_realm *realm = visit->realm;
	struct nc_lease *lease =
		nc_tree_find(&realm->index, &visit->from->address, compare_sources);
	uint64_t session = be64toh(request->session);

	if (lease && lease->session != session) {
		/* A straggler from an earlier session must not end the present one. */
		if (request->confirmed ||
		    (session >> 32 == lease->session >> 32 && session < lease->session))
			return NULL;
		end_lease(realm, lease);
		lease = NULL;
	}
	if (!lease && !request->confirmed)
		lease = add_lease(visit, session);
	if (!lease || ntohl(request->confirmed) > lease->applied)
		return NULL;
	lease->tenant.node = visit->node;
	lease->tenant.expires_ns = visit->now_ns + NC_DIRECTORY_LEASE_NS;
	TAILQ_REMOVE(&realm->living, lease, link);
	TAILQ_INSERT_TAIL(&realm->living, lease, link);
	return lease;
}

/* Returns false if the reply is full. */
static bool tell(const struct visit *visit, const struct nc_record *record)
{
	return nc_reply_add_publication(visit->reply, visit->from, &record->publication,
					&record->source);
}

static void tell_losses(const struct visit *visit, const struct nc_lease *lease)
{
	const struct loss *loss;

	LIST_FOREACH(loss, &lease->losses, link) {
		struct nc_record gone = {};

		memcpy(gone.publication.name, loss->name, NC_GROUP_BYTES);
		if (!tell(visit, nc_catalogue_find(&visit->realm->names, loss->name) ?: &gone))
			return;
	}
}

static void update(const struct visit *visit, const struct nc_message *request)
{
	struct nc_lease *lease = renew(visit, nc_request_of(request));
	struct nc_item item;
	size_t offset = 0;

	if (!lease) {
		visit->reply->status = NC_REPLY_LOST;
		return;
	}
	if (ntohl(nc_request_of(request)->sequence) == lease->applied) {
		while (nc_request_next(request, &offset, &item)) {
			if (!apply(visit, lease, &item)) {
				lease->refused++;
				visit->server->refused++;
			}
		}
		lease->applied += offset > 0;
	}
	visit->reply->applied = htonl(lease->applied);
	visit->reply->refused = htonl(lease->refused);
	visit->reply->more = nc_server_entries(visit->server) < visit->server->max_entries;
	tell_losses(visit, lease);
}

static void list(const struct visit *visit, const char *after)
{
	const struct nc_record *record;

	while ((record = nc_catalogue_after(&visit->realm->names, after))) {
		after = record->publication.name;
		if (!record->publication.withdrawn && !tell(visit, record)) {
			visit->reply->more = true;
			return;
		}
	}
}

static void answer(const struct visit *visit, struct nc_item *question)
{
	union nc_subject *subject = &question->subject;
	const struct nc_record *record;

	switch (question->op) {
	case NC_OP_LOCATE:
		nc_holdings_locate(&visit->realm->holdings, &subject->id, visit->from, &visit->node,
				   visit->reply, visit->now_ns);
		break;
	case NC_OP_LOOK_UP:
		record = nc_catalogue_find(&visit->realm->names, subject->name);
		if (record)
			tell(visit, record);
		break;
	case NC_OP_LIST:
		list(visit, subject->name);
		break;
	default:
		visit->server->refused += !publish(visit, NULL, &subject->publication);
	}
}

/* Returns false if the asker would take the answer for the whole truth, and is to get none yet. */
static bool qualify(const struct visit *visit, const struct nc_request *request, enum nc_op op)
{
	if (request->scope != NC_SCOPE_GLOBAL || visit->now_ns >= visit->server->unsure_until_ns)
		return true;
	if (!(request->flags & NC_REQUEST_KNOWS_UNSURE))
		return op != NC_OP_LIST && (op != NC_OP_LOOK_UP || visit->reply->publication_count);
	visit->reply->status = NC_REPLY_UNSURE;
	return true;
}

bool nc_server_receive(struct nc_server *server, const struct nc_peer *from,
		       const struct nc_message *request, uint64_t now_ns)
{
	const struct nc_request *head = nc_request_of(request);
	struct nc_peer asker = nc_peer_asker(*from, server->own_ip, server->owner);
	struct visit visit = { .server = server, .from = &asker, .now_ns = now_ns };
	struct nc_reply reply = {};
	struct nc_message message;
	struct nc_item first;

	if (!nc_request_is_valid(request))
		return false;
	visit.realm = &server->realms[head->scope];
	visit.node = nc_ip_is_set(&head->node.ip) ? head->node : from->address;
	visit.reply = &reply;
	note_request(&visit, head->flags & NC_REQUEST_BEHIND);
	if (nc_request_next(request, &(size_t){ 0 }, &first) && first.op >= NC_OP_LOCATE) {
		answer(&visit, &first);
		if (!qualify(&visit, head, first.op))
			return true;
	} else {
		update(&visit, request);
	}
	nc_reply_write(&message, request, &reply);
	server->send(server->owner, from, &message);
	return true;
}
