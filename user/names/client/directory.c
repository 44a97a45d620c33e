#include "names/client/directory.h"

#include <errno.h>
#include <stdio.h>

#define CONTEST_NS (NC_REFRESH_NS / 2)

static void wake(struct nc_directory *directory)
{
	directory->carrier.wake(directory->carrier.owner);
}

void nc_directory_init(struct nc_directory *directory, const struct nc_carrier *carrier)
{
	uint64_t nonce = nc_random_id() << 32;

	memset(directory, 0, sizeof(*directory));
	directory->carrier = *carrier;
	nc_change_log_init(&directory->changes);
	nc_name_table_init(&directory->memory);
	TAILQ_INIT(&directory->questions.due);
	TAILQ_INIT(&directory->questions.waiting);
	for (int scope = 0; scope < NC_SCOPES; scope++) {
		struct nc_session *session = &directory->sessions[scope];

		session->carrier = &directory->carrier;
		session->changes = &directory->changes;
		session->scope = scope;
		session->requester.nonce = htobe64(nonce | scope);
		nc_session_init(session);
	}
	wake(directory);
}

static void forget(struct nc_directory *directory, uint64_t now_ns)
{
	while (nc_name_table_expire_one(&directory->memory, now_ns))
		;
}

void nc_directory_free(struct nc_directory *directory)
{
	nc_questions_free(&directory->questions);
	nc_change_log_free(&directory->changes);
	forget(directory, NC_NEVER);
}

uint64_t nc_directory_tick(struct nc_directory *directory, uint64_t now_ns)
{
	uint64_t next_ns = NC_NEVER, due_ns;

	forget(directory, now_ns);
	for (int scope = !directory->carrier.has_domain; scope < NC_SCOPES; scope++) {
		struct nc_session *session = &directory->sessions[scope];
		int trouble = session->trouble;

		due_ns = nc_session_tick(session, now_ns);
		next_ns = MIN(next_ns, due_ns);
		if (session->trouble != trouble)
			nc_questions_repeat(&directory->questions);
	}
	due_ns = nc_questions_tick(directory, now_ns);
	return MIN(next_ns, due_ns);
}

static bool change(struct nc_directory *directory, enum nc_op op, const void *subject)
{
	wake(directory);
	return nc_change_log_change(&directory->changes, op, subject);
}

/* A node that has no rule for a name takes another's word that its own publication broke one. */
static bool must_yield(struct nc_directory *directory, const struct nc_publication *own,
		       const struct nc_publication *winner)
{
	return nc_publication_compare(winner, own) > 0 ||
	       !nc_guard_still_allows(directory->guard, own) ||
	       (winner->displaces == own->version && !nc_guard_protects(directory->guard, own));
}

/*
 * Returns whether it has contested the name. Two nodes that disagree on who may publish would do
 * that without end, so it is done only if @may_contest.
 */
static bool on_loss(struct nc_directory *directory, const struct nc_publication *winner,
		    bool may_contest)
{
	const struct nc_session *gnrs = &directory->sessions[NC_SCOPE_GLOBAL];
	uint64_t serial;
	const struct nc_publication *own =
		nc_change_log_binding(&directory->changes, winner->name, &serial);
	struct nc_publication again;
	bool gone = !winner->version, good;

	if (!own)
		return false;
	good = !gone && nc_guard_admit(directory->guard, winner);
	if (good && must_yield(directory, own, winner)) {
		nc_directory_unbind(directory, winner->name);
		if (directory->superseded)
			directory->superseded(directory->owner, winner);
		return false;
	}
	if (serial > gnrs->confirmed_serial || (!gone && !may_contest) ||
	    !nc_guard_still_allows(directory->guard, own))
		return false;
	/* The winner has gone again before this node heard of it, or had no right to the name. */
	again = *own;
	again.displaces = good ? 0 : winner->version;
	change(directory, NC_OP_BIND, &again);
	return !gone;
}

static void on_losses(struct nc_directory *directory, const struct nc_directory_reply *reply,
		      uint64_t now_ns)
{
	bool may_contest = now_ns >= directory->rebind_ns;

	for (unsigned int i = 0; i < reply->publication_count; i++) {
		if (on_loss(directory, &reply->publications[i], may_contest))
			directory->rebind_ns = now_ns + CONTEST_NS;
	}
}

static void on_reply(struct nc_directory *directory, struct nc_session *session,
		     const struct nc_hdr *hdr, const struct nc_directory_reply *reply,
		     uint64_t now_ns)
{
	uint32_t number = (uint32_t)be64toh(hdr->nonce) >> 1;

	nc_session_heard(session, hdr, reply, now_ns);
	if (number) {
		nc_questions_on_reply(directory, number, session->scope, reply, now_ns);
	} else if (nc_session_confirm(session, reply, now_ns) &&
		   session->scope == NC_SCOPE_GLOBAL) {
		if (directory->questions.bindings)
			directory->questions.review_ns = 0;
		on_losses(directory, reply, now_ns);
	}
}

bool nc_directory_receive(struct nc_directory *directory, const struct nc_peer *from,
			  const struct nc_message *message, uint64_t now_ns)
{
	uint64_t nonce = be64toh(message->hdr.nonce);
	struct nc_session *session = &directory->sessions[nonce & 1];

	if (nonce >> 32 != be64toh(session->requester.nonce) >> 32 ||
	    !nc_address_equal(&from->address, &directory->carrier.resolvers[session->scope]))
		return false;
	if (message->hdr.type != NC_CHALLENGE) {
		struct nc_directory_reply reply;

		if (!nc_reply_read(&reply, message))
			return false;
		on_reply(directory, session, &message->hdr, &reply, now_ns);
	} else if (nc_requester_on_challenge(&session->requester, &message->hdr)) {
		nc_questions_repeat(&directory->questions);
	}
	wake(directory);
	return true;
}

static void begin_anew(struct nc_directory *directory, enum nc_scope scope)
{
	directory->sessions[scope].trouble = 0;
	nc_requester_on_answer(&directory->sessions[scope].requester);
	nc_session_restart(&directory->sessions[scope]);
	nc_questions_repeat(&directory->questions);
	wake(directory);
}

void nc_directory_reconnect(struct nc_directory *directory, uint64_t now_ns)
{
	for (int scope = 0; scope < NC_SCOPES; scope++)
		begin_anew(directory, scope);
	directory->unsure_until_ns = now_ns + NC_UNSURE_NS;
}

void nc_directory_readdress(struct nc_directory *directory, enum nc_scope scope,
			    const struct nc_address *resolver, const struct nc_address *advertised)
{
	struct nc_carrier *carrier = &directory->carrier;

	if (nc_address_equal(&carrier->resolvers[scope], resolver) &&
	    nc_address_equal(&carrier->advertised[scope], advertised))
		return;
	carrier->resolvers[scope] = *resolver;
	carrier->advertised[scope] = *advertised;
	begin_anew(directory, scope);
}

void nc_directory_set_denied(struct nc_directory *directory, bool denied)
{
	for (int scope = 0; scope < NC_SCOPES; scope++) {
		int *trouble = &directory->sessions[scope].trouble;

		if (denied || *trouble)
			*trouble = denied ? -EACCES : -ETIMEDOUT;
	}
	nc_questions_repeat(&directory->questions);
	wake(directory);
}

bool nc_directory_offer(struct nc_directory *directory, const struct nc_block_id *id, bool origin)
{
	return change(directory, origin ? NC_OP_ORIGIN : NC_OP_REPLICA, id);
}

void nc_directory_retract(struct nc_directory *directory, const struct nc_block_id *id)
{
	change(directory, NC_OP_RETRACT, id);
}

bool nc_directory_has_domain(const struct nc_directory *directory)
{
	return directory->carrier.has_domain;
}

bool nc_directory_drops_extensions(const struct nc_directory *directory)
{
	const struct nc_session *gnrs = &directory->sessions[NC_SCOPE_GLOBAL];

	return gnrs->rtt_us && !gnrs->takes_extensions;
}

bool nc_directory_has_publishers(const struct nc_directory *directory)
{
	return directory->sessions[NC_SCOPE_GLOBAL].has_publishers;
}

struct nc_guard *nc_directory_guard(const struct nc_directory *directory)
{
	return directory->guard;
}

struct nc_question *nc_directory_locate(struct nc_directory *directory,
					const struct nc_block_id *id, enum nc_scope scope,
					nc_answer_fn *answer, void *owner)
{
	struct nc_item item = { NC_OP_LOCATE, { .id = *id } };

	return nc_questions_add(directory, &item,
				directory->carrier.has_domain ? scope : NC_SCOPE_GLOBAL, answer,
				owner);
}

static struct nc_question *ask_about(struct nc_directory *directory, enum nc_op op,
				     const char *name, nc_answer_fn *answer, void *owner)
{
	struct nc_item item = { op, { .name = "" } };

	snprintf(item.subject.name, sizeof(item.subject.name), "%s", name);
	return nc_questions_add(directory, &item, NC_SCOPE_GLOBAL, answer, owner);
}

struct nc_question *nc_directory_look_up(struct nc_directory *directory, const char *name,
					 nc_answer_fn *answer, void *owner)
{
	return ask_about(directory, NC_OP_LOOK_UP, name, answer, owner);
}

struct nc_question *nc_directory_list(struct nc_directory *directory, const char *after,
				      nc_answer_fn *answer, void *owner)
{
	return ask_about(directory, NC_OP_LIST, after, answer, owner);
}

struct nc_question *nc_directory_check(struct nc_directory *directory,
				       const struct nc_publication *publication,
				       nc_answer_fn *answer, void *owner)
{
	struct nc_item item = { NC_OP_CHECK, { .publication = *publication } };

	return nc_questions_add(directory, &item, NC_SCOPE_GLOBAL, answer, owner);
}

struct nc_question *nc_directory_bind(struct nc_directory *directory,
				      const struct nc_publication *publication,
				      nc_answer_fn *answer, void *owner)
{
	const struct nc_publication *own =
		nc_change_log_binding(&directory->changes, publication->name, NULL);

	if ((!own || nc_publication_compare(publication, own) >= 0 ||
	     !nc_guard_still_allows(directory->guard, own)) &&
	    !change(directory, NC_OP_BIND, publication))
		return NULL;
	return answer ? ask_about(directory, NC_OP_BIND, publication->name, answer, owner) : NULL;
}

void nc_directory_unbind(struct nc_directory *directory, const char *name)
{
	struct nc_name_entry *seen = nc_name_table_find(&directory->memory, name);

	change(directory, NC_OP_UNBIND, name);
	if (seen && !nc_ip_is_set(&seen->publication.origin.ip))
		nc_name_table_remove(&directory->memory, seen);
}

void nc_directory_on_superseded(struct nc_directory *directory, nc_superseded_fn *hear, void *owner)
{
	directory->superseded = hear;
	directory->owner = owner;
}
