#include "names/server/group_resolver.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "wire/audit.h"

/* A node on the tree or, with depth 0, one that waits to hear of the tree. */
struct lease {
	struct nc_peer peer;
	struct nc_name_record record;
	__be64 nonce;
	uint64_t expires_ns;
};

struct nc_group_leases {
	struct nc_gumsid gumsid; /* first: the index compares it */
	LIST_ENTRY(nc_group_leases) link;
	struct lease *leases;
	size_t count;
};

static int compare_names(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nc_gumsid));
}

static struct nc_group_leases *find_name(struct nc_resolver *resolver,
					 const struct nc_gumsid *gumsid)
{
	struct nc_group_leases **found = tfind(gumsid, &resolver->index, compare_names);

	return found ? *found : NULL;
}

static struct nc_group_leases *add_name(struct nc_resolver *resolver,
					const struct nc_gumsid *gumsid)
{
	struct nc_group_leases *name = calloc(1, sizeof(*name));

	if (!name)
		return NULL;
	name->gumsid = *gumsid;
	if (!tsearch(name, &resolver->index, compare_names)) {
		free(name);
		return NULL;
	}
	LIST_INSERT_HEAD(&resolver->names, name, link);
	return name;
}

static struct lease *find_lease(const struct nc_group_leases *name, const struct nc_peer *peer)
{
	for (size_t i = 0; name && i < name->count; i++) {
		if (nc_address_equal(&name->leases[i].peer.address, &peer->address))
			return &name->leases[i];
	}
	return NULL;
}

static const struct lease *find_root(const struct nc_group_leases *name, uint64_t now_ns)
{
	for (size_t i = 0; name && i < name->count; i++) {
		if (name->leases[i].record.depth == 1 && name->leases[i].expires_ns > now_ns)
			return &name->leases[i];
	}
	return NULL;
}

/* Adds to *@name, which is made if it is NULL. */
static struct lease *add_lease(struct nc_resolver *resolver, struct nc_group_leases **name,
			       const struct nc_gumsid *gumsid)
{
	struct lease *leases;

	if (resolver->leases >= resolver->max_leases)
		return NULL;
	if (!*name)
		*name = add_name(resolver, gumsid);
	if (!*name)
		return NULL;
	leases = reallocarray((*name)->leases, (*name)->count + 1, sizeof(*leases));
	if (!leases)
		return NULL;
	(*name)->leases = leases;
	resolver->leases++;
	return &leases[(*name)->count++];
}

/* The root first, then addresses by the prefix that they share with the asker's, then depth. */
static int rank(const struct nc_name_record *record, const struct nc_peer *asker)
{
	if (record->depth == 1)
		return INT32_MAX;
	return nc_peer_nearness(asker, &record->node) * 256 - record->depth;
}

void nc_resolved_add(struct nc_resolved *answer, const struct nc_peer *asker,
		     struct nc_name_record record)
{
	int place = answer->count;

	record.node = nc_peer_view(asker, record.node);
	for (; place && rank(&answer->records[place - 1], asker) < rank(&record, asker); place--) {
		if (place < NC_NAME_RECORDS)
			answer->records[place] = answer->records[place - 1];
	}
	if (place < NC_NAME_RECORDS)
		answer->records[place] = record;
	answer->count = MIN(answer->count + 1, NC_NAME_RECORDS);
}

static void list_others(const struct nc_resolver *resolver, struct nc_resolved *answer,
			const struct nc_group_leases *name, const struct nc_peer *from,
			uint64_t now_ns)
{
	struct nc_peer asker = nc_peer_asker(*from, resolver->own_ip, resolver->owner);

	for (size_t i = 0; name && i < name->count; i++) {
		const struct lease *lease = &name->leases[i];

		if (lease->record.depth && lease->expires_ns > now_ns &&
		    !nc_address_equal(&lease->peer.address, &asker.address))
			nc_resolved_add(answer, &asker, lease->record);
	}
}

static void tell_waiters(struct nc_resolver *resolver, const struct nc_group_leases *name,
			 uint64_t now_ns)
{
	for (size_t i = 0; i < name->count; i++) {
		const struct lease *waiter = &name->leases[i];
		struct nc_message news;

		if (waiter->record.depth || waiter->expires_ns <= now_ns)
			continue;
		nc_message_init(&news, NC_RESOLVED, &name->gumsid, sizeof(news.resolved));
		news.hdr.nonce = waiter->nonce;
		list_others(resolver, &news.resolved, name, &waiter->peer, now_ns);
		resolver->send(resolver->owner, &waiter->peer, &news);
	}
}

static void withdraw(struct nc_group_leases *name, struct lease *lease, const struct lease *root)
{
	lease->expires_ns = 0;
	if (lease->record.depth != 1 || (root && root != lease))
		return;
	/* A tree ends with its root. */
	for (size_t i = 0; i < name->count; i++) {
		if (name->leases[i].record.depth)
			name->leases[i].expires_ns = 0;
	}
}

/* Drops the leases that have ended, and with the last of them the name. */
static void prune(struct nc_resolver *resolver, struct nc_group_leases *name, uint64_t now_ns)
{
	size_t kept = 0;

	for (size_t i = 0; i < name->count; i++) {
		if (name->leases[i].expires_ns > now_ns)
			name->leases[kept++] = name->leases[i];
	}
	resolver->leases -= name->count - kept;
	name->count = kept;
	if (kept)
		return;
	tdelete(name, &resolver->index, compare_names);
	LIST_REMOVE(name, link);
	free(name->leases);
	free(name);
}

/* Returns NC_JOIN_OK, or why `publishers` does not let the node at @from be the group's root. */
static uint8_t judge_claim(const struct nc_publishers *publishers, const struct nc_peer *from,
			   const struct nc_message *request)
{
	struct nc_gumsid_text unnamed = nc_gumsid_format(&request->hdr.gumsid);
	struct nc_audit event = { .action = "claim", .from = &from->address };
	struct nc_statement statement;
	struct nc_root_claim claim;
	struct nc_gumsid gumsid;
	struct nc_error unused;

	if (!publishers || !publishers->count)
		return NC_JOIN_OK;
	memcpy(&claim, request->bytes, sizeof(claim));
	claim.group[sizeof(claim.group) - 1] = '\0';
	statement = nc_sender_proof_statement(&claim.proof, claim.group);
	if (request->body_bytes < sizeof(claim) ||
	    nc_gumsid_from_name(&gumsid, claim.group, &unused) ||
	    !nc_gumsid_equal(&gumsid, &request->hdr.gumsid)) {
		event.name = unnamed.text;
		event.refusal = "the node does not name the group; it may be of version 1";
	} else {
		event.name = claim.group;
		event.version = statement.version;
		event.refusal =
			nc_publishers_refusal(publishers, &claim.proof.signature, &statement);
	}
	if (event.refusal) {
		nc_audit(&event);
		return NC_JOIN_FORBIDDEN;
	}
	/* The source address has proved itself. The address in the record could be anyone's. */
	if (nc_publishers_allow(publishers, claim.group, NULL) ||
	    nc_address_equal(&claim.proof.root, &from->address))
		return NC_JOIN_OK;
	if (nc_ip_is_set(&claim.proof.root.ip)) {
		event.refusal = "its proof was made for another node";
		nc_audit(&event);
	}
	return NC_JOIN_UNPROVEN;
}

void nc_resolver_receive(struct nc_resolver *resolver, const struct nc_peer *from,
			 const struct nc_message *request, uint64_t now_ns)
{
	bool registering = request->hdr.type == NC_REGISTER;
	struct nc_name_record record = registering ? request->record : (struct nc_name_record){};
	struct nc_group_leases *name = find_name(resolver, &request->hdr.gumsid);
	const struct lease *root = find_root(name, now_ns);
	struct lease *lease = find_lease(name, from);
	struct nc_message reply;

	if (request->hdr.type == NC_UNREGISTER) {
		if (lease) {
			withdraw(name, lease, root);
			prune(resolver, name, now_ns);
		}
		return;
	}
	nc_message_reply(&reply, NC_RESOLVED, &request->hdr, sizeof(reply.resolved));
	reply.resolved.registering = registering;
	if (!nc_ip_is_set(&record.node.ip))
		record.node = from->address;

	if (record.depth == 1)
		reply.resolved.status = judge_claim(resolver->publishers, from, request);
	if (reply.resolved.status) {
		reply.resolved.records[reply.resolved.count++].node = from->address;
	} else if (record.depth == 1 && root && root != lease) {
		reply.resolved.status = NC_JOIN_BUSY;
	} else if (lease || (lease = add_lease(resolver, &name, &request->hdr.gumsid))) {
		*lease = (struct lease){ *from, record, request->hdr.nonce,
					 now_ns + NC_NAME_LEASE_NS };
		if (record.depth == 1 && !root)
			tell_waiters(resolver, name, now_ns);
	} else {
		reply.resolved.status = NC_JOIN_FULL;
		resolver->refused++;
	}
	if (!registering || reply.resolved.status == NC_JOIN_BUSY)
		list_others(resolver, &reply.resolved, name, from, now_ns);
	resolver->send(resolver->owner, from, &reply);
}

void nc_resolver_expire(struct nc_resolver *resolver, uint64_t now_ns)
{
	struct nc_group_leases *name, *next;

	for (name = LIST_FIRST(&resolver->names); name; name = next) {
		next = LIST_NEXT(name, link);
		prune(resolver, name, now_ns);
	}
}
