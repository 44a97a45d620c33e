#include "names/client/session.h"

#include <errno.h>

#define MIN_PATIENCE_NS (30 * NC_MS)
#define MAX_PATIENCE_NS (500 * NC_MS)
#define PROBE_NS	(200 * NC_MS) /* for a resolver that is silent, or not yet timed */
#define REWIND_NS	(5 * NC_SEC)  /* between tries at a resolver that was full */

void nc_session_init(struct nc_session *session)
{
	session->id = nc_random_id() << 32;
	nc_session_restart(session);
}

static void rewind_changes(struct nc_session *session)
{
	nc_change_log_rewind(session->changes, session->scope);
	session->confirmed_serial = 0;
	session->offered_again = session->refused;
}

void nc_session_restart(struct nc_session *session)
{
	session->id++;
	session->open = session->has_forbidden = false;
	session->behind = true;
	session->confirmed = session->made = session->refused = 0;
	nc_requester_hurry(&session->requester);
	rewind_changes(session);
}

uint64_t nc_session_patience_ns(const struct nc_session *session)
{
	if (session->carrier->reliable)
		return MAX_PATIENCE_NS;
	if (session->trouble || !session->rtt_us)
		return PROBE_NS;
	return CLAMP(3 * NC_US * session->rtt_us, MIN_PATIENCE_NS, MAX_PATIENCE_NS);
}

static void start_request(const struct nc_session *session, struct nc_message *request)
{
	nc_message_init(request, NC_DIRECTORY, NULL, sizeof(struct nc_directory_request));
	*nc_request_of(request) = (struct nc_directory_request){
		.session = htobe64(session->id),
		.sequence = htonl(session->made),
		.node = session->carrier->advertised[session->scope],
		.scope = session->scope,
	};
}

/* @number is that of a question, or 0. */
static void transmit(struct nc_session *session, struct nc_message *request, uint32_t number,
		     uint64_t now_ns)
{
	const struct nc_carrier *carrier = session->carrier;
	struct nc_peer to = { .address = carrier->resolvers[session->scope] };

	nc_requester_stamp(&session->requester, &request->hdr);
	request->hdr.nonce |= htobe64(number << 1);
	request->hdr.stamp_us = htonl(nc_stamp_us(now_ns));
	nc_request_of(request)->confirmed = htonl(session->confirmed);
	nc_request_of(request)->flags =
		NC_REQUEST_KNOWS_UNSURE | (session->behind ? NC_REQUEST_BEHIND : 0);
	nc_requester_on_sent(&session->requester, now_ns);
	carrier->send(carrier->owner, &to, request);
}

void nc_session_ask(struct nc_session *session, uint32_t number, const struct nc_item *question,
		    uint64_t now_ns)
{
	struct nc_message request;

	start_request(session, &request);
	nc_request_add(&request, question->op, &question->subject, session->takes_extensions);
	transmit(session, &request, number, now_ns);
}

static struct nc_batch *batch_at(struct nc_session *session, uint32_t sequence)
{
	return &session->window[sequence % NC_WINDOW_BATCHES];
}

/* Sends up to @limit of the unconfirmed batches again or, if there are none, a renewal. */
static void repeat(struct nc_session *session, uint32_t limit, uint64_t now_ns)
{
	uint32_t count = MIN(session->made - session->confirmed, limit);
	struct nc_message renewal;

	for (uint32_t i = 0; i < count; i++)
		transmit(session, &batch_at(session, session->confirmed + i)->request, 0, now_ns);
	/*
	 * A version-1 resolver that has replaced this one ignores a batch with extensions. It does
	 * answer a renewal, and so shows itself.
	 */
	if (!count || (limit == 1 && session->stalled && session->takes_extensions)) {
		start_request(session, &renewal);
		transmit(session, &renewal, 0, now_ns);
	}
	nc_requester_schedule(&session->requester, now_ns + nc_session_patience_ns(session));
}

static void send_changes(struct nc_session *session, uint64_t now_ns)
{
	while (session->changes->unsent[session->scope] &&
	       session->made - session->confirmed < NC_WINDOW_BATCHES) {
		struct nc_batch *batch = batch_at(session, session->made);

		start_request(session, &batch->request);
		batch->serial = nc_change_log_fill(session->changes, session->scope,
						   &batch->request, session->takes_extensions);
		if (session->made++ == session->confirmed)
			nc_requester_schedule(&session->requester,
					      now_ns + nc_session_patience_ns(session));
		transmit(session, &batch->request, 0, now_ns);
	}
}

uint64_t nc_session_tick(struct nc_session *session, uint64_t now_ns)
{
	const struct nc_requester *requester = &session->requester;

	if (!session->trouble && nc_requester_silence_ns(requester, now_ns) >= NC_QUESTION_NS)
		session->trouble = -ETIMEDOUT;
	/* After a timeout only the first batch goes again: its reply says what is missing. */
	if (nc_requester_is_due(requester, now_ns)) {
		repeat(session, 1, now_ns);
		session->stalled = session->made != session->confirmed;
	}
	if (session->open && !session->trouble)
		send_changes(session, now_ns);
	if (session->trouble || !requester->unanswered_ns)
		return requester->due_ns;
	return MIN(requester->due_ns, requester->unanswered_ns + NC_QUESTION_NS);
}

void nc_session_heard(struct nc_session *session, const struct nc_hdr *hdr,
		      const struct nc_directory_reply *reply, uint64_t now_ns)
{
	/* The batches so far were written for a resolver of another version. */
	if (session->open && session->takes_extensions != reply->takes_extensions)
		nc_session_restart(session);
	session->takes_extensions = reply->takes_extensions;
	session->has_publishers = reply->flags & NC_REPLY_HAS_PUBLISHERS;
	session->trouble = 0;
	nc_requester_on_answer(&session->requester);
	session->rtt_us = nc_smooth_rtt_us(session->rtt_us, hdr, now_ns);
}

bool nc_session_confirm(struct nc_session *session, const struct nc_directory_reply *reply,
			uint64_t now_ns)
{
	uint32_t applied = ntohl(reply->applied), refused = ntohl(reply->refused);

	if (be64toh(reply->session) != session->id)
		return false;
	if (reply->status != NC_REPLY_OK) {
		/* A session that was never accepted waits for its timer, or the two would spin. */
		if (session->open)
			nc_session_restart(session);
		return false;
	}
	if (applied < session->confirmed || applied > session->made)
		return false;
	session->open = true;
	session->has_forbidden |= reply->flags & NC_REPLY_HAS_FORBIDDEN;
	if (refused > session->refused) {
		session->ever_refused += refused - session->refused;
		session->refused = refused;
	}
	if (applied > session->confirmed) {
		session->confirmed = applied;
		session->confirmed_serial = batch_at(session, applied - 1)->serial;
		nc_requester_schedule(&session->requester,
				      now_ns + nc_session_patience_ns(session));
	}
	if (applied == session->made) {
		session->behind &= !!session->changes->unsent[session->scope];
		nc_requester_schedule(&session->requester, now_ns + NC_REFRESH_NS);
	} else if (session->stalled || (ntohl(reply->sequence) > applied &&
					session->repeated_ns + NC_US * session->rtt_us < now_ns)) {
		/* The resolver has thrown away whatever came after a gap. */
		repeat(session, NC_WINDOW_BATCHES, now_ns);
		session->repeated_ns = now_ns;
	}
	session->stalled = false;
	if (reply->more && session->refused != session->offered_again && applied == session->made &&
	    session->rewound_ns + REWIND_NS <= now_ns) {
		rewind_changes(session);
		session->rewound_ns = now_ns;
	}
	return true;
}

bool nc_session_is_settled(const struct nc_session *session)
{
	return session->open && !session->trouble && session->confirmed == session->made &&
	       session->refused == session->offered_again &&
	       !session->changes->unsent[session->scope];
}
