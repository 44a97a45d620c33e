#include "names/server/directory_server.h"

#include "names/binary_tree.h"
#include "wire/audit.h"

#define MAX_LEASES   65536
#define EXPIRY_SLICE 512

/* A name that a node has lost. Each reply tells the node, until it unbinds it or wins it back. */
struct loss {
	char name[NC_GROUP_BYTES]; /* first: the index compares it */
	LIST_ENTRY(loss) link;
};

struct nc_lease {
	struct nc_registrant registrant; /* first: the index compares its source */
	TAILQ_ENTRY(nc_lease) link;
	uint64_t session;
	uint32_t applied;
	uint32_t refused;
	bool has_forbidden;	       /* some of those are names that the guard did not allow */
	uint32_t forbidden_generation; /* the guard's, at the last of them */
	struct nc_name_entries names;
	void *loss_index;
	LIST_HEAD(, loss) losses;
};

/* One request, while it is served. */
struct exchange {
	struct nc_server *server;
	struct nc_scope_tables *tables;
	const struct nc_peer *from;
	struct nc_address node;
	struct nc_directory_reply *reply;
	uint64_t now_ns;
};

static int compare_sources(const void *a, const void *b)
{
	return memcmp(a, b, offsetof(struct nc_address, zero));
}

void nc_server_init(struct nc_server *server)
{
	for (struct nc_scope_tables *tables = server->scopes; tables < server->scopes + NC_SCOPES;
	     tables++) {
		nc_name_table_init(&tables->names);
		TAILQ_INIT(&tables->living);
		TAILQ_INIT(&tables->ended);
	}
}

size_t nc_server_entries(const struct nc_server *server)
{
	size_t entries = 0;

	for (int scope = 0; scope < NC_SCOPES; scope++)
		entries += server->scopes[scope].holders.count + server->scopes[scope].names.count;
	return entries + server->losses;
}

static void add_loss(struct nc_server *server, struct nc_lease *lease, const char *name)
{
	struct loss *loss;

	if (nc_bst_find(&lease->loss_index, name, nc_name_compare))
		return;
	loss = nc_bst_add(&lease->loss_index, name, NC_GROUP_BYTES, sizeof(*loss), nc_name_compare);
	if (loss) {
		LIST_INSERT_HEAD(&lease->losses, loss, link);
		server->losses++;
	}
}

static bool clear_loss(struct nc_server *server, struct nc_lease *lease, const char *name)
{
	struct loss *loss = nc_bst_find(&lease->loss_index, name, nc_name_compare);

	if (!loss)
		return false;
	LIST_REMOVE(loss, link);
	nc_bst_free(&lease->loss_index, loss, nc_name_compare);
	server->losses--;
	return true;
}

static void end_lease(struct nc_scope_tables *tables, struct nc_lease *lease)
{
	lease->registrant.expires_ns = 0;
	tdelete(lease, &tables->index, compare_sources);
	TAILQ_REMOVE(&tables->living, lease, link);
	TAILQ_INSERT_TAIL(&tables->ended, lease, link);
}

/*
 * Anyone can bind a signed publication that it has seen, and then let it go. So a protected name
 * stays until it is replaced. A withdrawal may go, as the guard remembers its version.
 */
static bool must_stay(const struct nc_server *server, const struct nc_publication *publication)
{
	return !nc_is_withdrawal(publication) && nc_guard_protects(server->guard, publication) &&
	       nc_guard_still_allows(server->guard, publication);
}

static bool expire_name(struct nc_server *server, struct nc_scope_tables *tables, uint64_t now_ns)
{
	struct nc_name_entry *oldest = TAILQ_FIRST(&tables->names.lingering);

	if (!oldest || oldest->expires_ns > now_ns || now_ns == NC_NEVER ||
	    tables != &server->scopes[NC_SCOPE_GLOBAL] || !must_stay(server, &oldest->publication))
		return nc_name_table_expire_one(&tables->names, now_ns);
	nc_name_table_linger(&tables->names, oldest, now_ns);
	return true;
}

/* Does one small step, and returns false if none is left. */
static bool expire_one(struct nc_server *server, struct nc_scope_tables *tables, uint64_t now_ns)
{
	struct nc_lease *oldest = TAILQ_FIRST(&tables->living),
			*ended = TAILQ_FIRST(&tables->ended);

	if (oldest && oldest->registrant.expires_ns <= now_ns) {
		end_lease(tables, oldest);
	} else if (!ended) {
		return expire_name(server, tables, now_ns);
	} else if (!TAILQ_EMPTY(&ended->names)) {
		nc_name_table_linger(&tables->names, TAILQ_FIRST(&ended->names), now_ns);
	} else if (!LIST_EMPTY(&ended->losses)) {
		clear_loss(server, ended, LIST_FIRST(&ended->losses)->name);
	} else if (!nc_holder_table_remove_any(&tables->holders, &ended->registrant)) {
		TAILQ_REMOVE(&tables->ended, ended, link);
		free(ended);
		server->leases--;
	}
	return true;
}

bool nc_server_expire(struct nc_server *server, uint64_t now_ns)
{
	for (int i = 0; i < EXPIRY_SLICE; i++) {
		if (!expire_one(server, &server->scopes[NC_SCOPE_GLOBAL], now_ns) &&
		    !expire_one(server, &server->scopes[NC_SCOPE_DOMAIN], now_ns))
			return false;
	}
	return true;
}

/* A full server first frees ended leases, so that a restarted node's old entries make way. */
static bool make_room(const struct exchange *exchange)
{
	if (nc_server_entries(exchange->server) >= exchange->server->max_entries)
		nc_server_expire(exchange->server, exchange->now_ns);
	return nc_server_entries(exchange->server) < exchange->server->max_entries;
}

/* A record whose signer has been revoked stays in the table, but counts for nothing. */
static const struct nc_name_entry *if_allowed(const struct exchange *exchange,
					      const struct nc_name_entry *record)
{
	return record && nc_guard_still_allows(exchange->server->guard, &record->publication)
		       ? record
		       : NULL;
}

static const struct nc_name_entry *find_allowed(const struct exchange *exchange, const char *name)
{
	return if_allowed(exchange, nc_name_table_find(&exchange->tables->names, name));
}

/* Above 0 if @publication outranks @record, which may be NULL. */
static int rank(const struct exchange *exchange, const struct nc_publication *publication,
		const struct nc_name_entry *record)
{
	if (!if_allowed(exchange, record))
		return 1;
	if (publication->displaces && publication->displaces == record->publication.version &&
	    !nc_guard_protects(exchange->server->guard, publication))
		return 1;
	return nc_publication_compare(publication, &record->publication);
}

static void audit(const struct exchange *exchange, const struct nc_publication *publication,
		  const struct nc_ruling *ruling)
{
	nc_audit(&(struct nc_audit){
		.action = "bind",
		.name = nc_publication_name(publication),
		.signer = ruling->signer,
		.from = &exchange->from->address,
		.version = be64toh(publication->version),
		.refusal = ruling->reason,
	});
}

/* An outdated publication is let through if it is going to lose, so that its node hears of that. */
static bool allow(const struct exchange *exchange, struct nc_lease *lease,
		  const struct nc_publication *publication, int order)
{
	struct nc_guard *guard = exchange->server->guard;
	struct nc_ruling ruling = nc_guard_judge(guard, publication);

	if (ruling.refusal || (order > 0 && lease && nc_guard_is_on(guard)))
		audit(exchange, publication, &ruling);
	if (!ruling.refusal || (ruling.refusal == NC_REFUSAL_OUTDATED && order < 0))
		return true;
	if (lease) {
		lease->has_forbidden = true;
		lease->forbidden_generation = nc_guard_generation(guard);
	}
	return false;
}

/* Without a @lease, the publication is only remembered. Returns false if it is refused. */
static bool publish(const struct exchange *exchange, struct nc_lease *lease,
		    struct nc_publication *publication)
{
	struct nc_name_table *names = &exchange->tables->names;
	bool has_room = make_room(exchange), from_origin = !nc_ip_is_set(&publication->origin.ip);
	bool global = exchange->tables == &exchange->server->scopes[NC_SCOPE_GLOBAL];
	struct nc_name_entry *record = nc_name_table_find(names, publication->name);
	int order = rank(exchange, publication, record);
	struct nc_lease *keeper = NULL;

	if (!allow(exchange, lease, publication, order))
		return false;
	if (record && record->list != &names->lingering)
		keeper = container_of(record->list, struct nc_lease, names);
	if (order < 0 && global && lease) {
		if (has_room)
			add_loss(exchange->server, lease, publication->name);
		return has_room;
	}
	if (order < 0 || (!order && keeper && !lease))
		return true;
	if (!record && !has_room)
		return false;
	if (from_origin)
		publication->origin = exchange->node;
	record = nc_name_table_put(names, publication, exchange->now_ns);
	if (!record)
		return false;
	nc_guard_note(exchange->server->guard, publication);
	record->source = from_origin || lease ? exchange->from->address : publication->origin;
	if (order && global && keeper && keeper != lease)
		add_loss(exchange->server, keeper, publication->name);
	if (lease) {
		nc_name_entry_move(record, &lease->names);
		clear_loss(exchange->server, lease, publication->name);
	}
	return true;
}

static bool apply(const struct exchange *exchange, struct nc_lease *lease, struct nc_item *item)
{
	struct nc_scope_tables *tables = exchange->tables;
	struct nc_name_entry *record;

	switch (item->op) {
	case NC_OP_BIND:
		return publish(exchange, lease, &item->subject.publication);
	case NC_OP_UNBIND:
		if (clear_loss(exchange->server, lease, item->subject.name))
			return true;
		record = nc_name_table_find(&tables->names, item->subject.name);
		if (record && nc_address_equal(&record->source, &exchange->from->address) &&
		    !must_stay(exchange->server, &record->publication))
			nc_name_table_remove(&tables->names, record);
		return true;
	case NC_OP_RETRACT:
		nc_holder_table_remove(&tables->holders, &lease->registrant, &item->subject.id);
		return true;
	default:
		return nc_holder_table_set(&tables->holders, &lease->registrant, &item->subject.id,
					   item->op == NC_OP_ORIGIN, make_room(exchange));
	}
}

/*
 * A GNRS cannot tell its first start from a restart, nor which nodes there are. So it is unsure
 * from its first request until no node has been seen to register for a while. The network may come
 * up after the daemon, so the first request from another machine begins that wait again.
 */
static void note_request(const struct exchange *exchange, bool registering)
{
	bool remote = !nc_ip_is_loopback(&exchange->from->address.ip);
	struct nc_server *server = exchange->server;
	bool anew = !server->unsure_until_ns || (remote && !server->heard_others);

	if (exchange->tables != &server->scopes[NC_SCOPE_GLOBAL])
		return;
	if (anew)
		server->unsure_limit_ns = exchange->now_ns + NC_MOST_UNSURE_NS;
	if (anew || (registering && exchange->now_ns < server->unsure_until_ns))
		server->unsure_until_ns =
			MIN(exchange->now_ns + NC_UNSURE_NS, server->unsure_limit_ns);
	server->heard_others |= remote;
}

static struct nc_lease *add_lease(const struct exchange *exchange, uint64_t session)
{
	struct nc_lease *lease = NULL;

	if (exchange->server->leases < MAX_LEASES)
		lease = nc_bst_add(&exchange->tables->index, &exchange->from->address,
				   sizeof(struct nc_address), sizeof(*lease), compare_sources);
	if (!lease) {
		exchange->server->refused++;
		return NULL;
	}
	note_request(exchange, true);
	lease->session = session;
	TAILQ_INIT(&lease->names);
	TAILQ_INSERT_TAIL(&exchange->tables->living, lease, link);
	exchange->server->leases++;
	return lease;
}

/* Returns NULL if the request's session cannot go on. */
static struct nc_lease *renew(const struct exchange *exchange,
			      const struct nc_directory_request *request)
{
	struct nc_scope_tables *tables = exchange->tables;
	struct nc_lease *lease =
		nc_bst_find(&tables->index, &exchange->from->address, compare_sources);
	uint64_t session = be64toh(request->session);

	if (lease && lease->session != session) {
		/* A late request from an earlier session must not end the present one. */
		if (request->confirmed ||
		    (session >> 32 == lease->session >> 32 && session < lease->session))
			return NULL;
		end_lease(tables, lease);
		lease = NULL;
	}
	if (!lease && !request->confirmed)
		lease = add_lease(exchange, session);
	if (!lease || ntohl(request->confirmed) > lease->applied)
		return NULL;
	lease->registrant.node = exchange->node;
	lease->registrant.expires_ns = exchange->now_ns + NC_DIRECTORY_LEASE_NS;
	TAILQ_REMOVE(&tables->living, lease, link);
	TAILQ_INSERT_TAIL(&tables->living, lease, link);
	return lease;
}

/* Returns false if the reply is full. */
static bool tell(const struct exchange *exchange, const struct nc_name_entry *record)
{
	return nc_reply_add_publication(exchange->reply, exchange->from, &record->publication,
					&record->source);
}

static void tell_losses(const struct exchange *exchange, const struct nc_lease *lease)
{
	const struct loss *loss;

	LIST_FOREACH(loss, &lease->losses, link) {
		struct nc_name_entry gone = {};

		memcpy(gone.publication.name, loss->name, NC_GROUP_BYTES);
		if (!tell(exchange, find_allowed(exchange, loss->name) ?: &gone))
			return;
	}
}

static void update(const struct exchange *exchange, const struct nc_message *request)
{
	struct nc_lease *lease = renew(exchange, nc_request_of(request));
	struct nc_item item;
	size_t offset = 0;

	if (!lease) {
		exchange->reply->status = NC_REPLY_LOST;
		return;
	}
	if (ntohl(nc_request_of(request)->sequence) == lease->applied) {
		while (nc_request_next(request, &offset, &item)) {
			if (!apply(exchange, lease, &item)) {
				lease->refused++;
				exchange->server->refused++;
			}
		}
		lease->applied += offset > 0;
	}
	exchange->reply->applied = htonl(lease->applied);
	exchange->reply->refused = htonl(lease->refused);
	exchange->reply->more = nc_server_entries(exchange->server) < exchange->server->max_entries;
	if (lease->has_forbidden) {
		exchange->reply->flags |= NC_REPLY_HAS_FORBIDDEN;
		/* Told of room, the node offers everything again. That is of use after a SIGHUP. */
		if (lease->forbidden_generation == nc_guard_generation(exchange->server->guard))
			exchange->reply->more = false;
	}
	tell_losses(exchange, lease);
}

static void list(const struct exchange *exchange, const char *after)
{
	const struct nc_name_entry *record;

	while ((record = nc_name_table_after(&exchange->tables->names, after))) {
		after = record->publication.name;
		if (!record->publication.withdrawn && if_allowed(exchange, record) &&
		    !tell(exchange, record)) {
			exchange->reply->more = true;
			return;
		}
	}
}

static void check(const struct exchange *exchange, const struct nc_publication *publication)
{
	struct nc_ruling ruling = nc_guard_judge(exchange->server->guard, publication);

	if (!ruling.refusal)
		return;
	audit(exchange, publication, &ruling);
	exchange->reply->status =
		ruling.refusal == NC_REFUSAL_OUTDATED ? NC_REPLY_OUTDATED : NC_REPLY_FORBIDDEN;
}

static void answer(const struct exchange *exchange, struct nc_item *question)
{
	union nc_subject *subject = &question->subject;
	const struct nc_name_entry *record;

	switch (question->op) {
	case NC_OP_LOCATE:
		nc_holder_table_locate(&exchange->tables->holders, &subject->id, exchange->from,
				       &exchange->node, exchange->reply, exchange->now_ns);
		break;
	case NC_OP_LOOK_UP:
		record = find_allowed(exchange, subject->name);
		if (record)
			tell(exchange, record);
		break;
	case NC_OP_LIST:
		list(exchange, subject->name);
		break;
	case NC_OP_CHECK:
		check(exchange, &subject->publication);
		break;
	default:
		exchange->server->refused += !publish(exchange, NULL, &subject->publication);
	}
}

/*
 * Marks an answer of an unsure GNRS. A released node does not know the mark, so this returns false
 * to withhold from it an answer that may lack names.
 */
static bool mark_if_unsure(const struct exchange *exchange,
			   const struct nc_directory_request *request, enum nc_op op)
{
	if (request->scope != NC_SCOPE_GLOBAL || op == NC_OP_CHECK ||
	    exchange->now_ns >= exchange->server->unsure_until_ns)
		return true;
	if (!(request->flags & NC_REQUEST_KNOWS_UNSURE))
		return op != NC_OP_LIST &&
		       (op != NC_OP_LOOK_UP || exchange->reply->publication_count);
	exchange->reply->status = NC_REPLY_UNSURE;
	return true;
}

bool nc_server_receive(struct nc_server *server, const struct nc_peer *from,
		       const struct nc_message *request, uint64_t now_ns)
{
	const struct nc_directory_request *head = nc_request_of(request);
	struct nc_peer asker = nc_peer_asker(*from, server->own_ip, server->owner);
	struct exchange exchange = { .server = server, .from = &asker, .now_ns = now_ns };
	struct nc_directory_reply reply = {};
	struct nc_message message;
	struct nc_item first;

	if (!nc_request_is_valid(request))
		return false;
	exchange.tables = &server->scopes[head->scope];
	exchange.node = nc_ip_is_set(&head->node.ip) ? head->node : from->address;
	exchange.reply = &reply;
	reply.flags = nc_guard_is_on(server->guard) ? NC_REPLY_HAS_PUBLISHERS : 0;
	note_request(&exchange, head->flags & NC_REQUEST_BEHIND);
	if (nc_request_next(request, &(size_t){ 0 }, &first) && first.op >= NC_OP_LOCATE) {
		answer(&exchange, &first);
		if (!mark_if_unsure(&exchange, head, first.op))
			return true;
	} else {
		update(&exchange, request);
	}
	nc_reply_write(&message, request, &reply);
	server->send(server->owner, from, &message);
	return true;
}
