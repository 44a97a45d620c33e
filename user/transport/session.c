#include "transport/session.h"

#include <errno.h>
#include <stdio.h>

#define POLL_NS (100 * NC_MS)

int nc_session_open(struct nc_session *session, struct nc_call *call)
{
	int err = nc_channel_open(&session->channel, call);

	session->call = call;
	nc_channel_lend(&session->channel, &session->puller);
	return err;
}

void nc_session_close(struct nc_session *session)
{
	nc_puller_free(&session->puller);
	nc_channel_close(&session->channel);
}

void nc_session_begin(struct nc_session *session, enum nc_name_operation operation,
		      const struct nc_publication *publication)
{
	struct nc_message *request = &session->request;
	struct nc_publication *subject = request->name.publications;
	__be64 cookie = request->hdr.cookie;

	nc_message_init(request, NC_NAME, NULL, nc_name_message_bytes(1));
	request->hdr.nonce = nc_random_id();
	request->hdr.cookie = cookie;
	request->name.operation = operation;
	request->name.count = 1;
	if (publication)
		*subject = *publication;
	else
		snprintf(subject->name, sizeof(subject->name), "%s",
			 session->call->options.group ?: "");
	session->answer = (struct nc_name_message){ .status = NC_NAME_WORKING };
	session->asked_ns = nc_now_ns();
	session->due_ns = 0;
}

static void on_answer(struct nc_session *session, const struct nc_message *message)
{
	if (message->hdr.type == NC_NAME_ACK && session->answer.status == NC_NAME_WORKING) {
		session->answer = message->name;
	} else if (message->hdr.type == NC_CHALLENGE &&
		   session->request.hdr.cookie != message->hdr.cookie) {
		session->request.hdr.cookie = message->hdr.cookie;
		session->due_ns = 0;
	}
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct nc_session *session = context;
	struct nc_message message;

	if (nc_datagram_type(datagram, bytes) == NC_BLOCK)
		nc_puller_on_block(&session->puller, datagram, bytes, 0, arrived_ns);
	else if (!nc_message_parse(&message, datagram, bytes))
		session->call->result.malformed_packets++;
	else if (message.hdr.nonce == session->request.hdr.nonce)
		on_answer(session, &message);
	else if (!nc_puller_on_message(&session->puller, &session->channel.node, &message,
				       arrived_ns) &&
		 session->serve)
		session->serve(session, &message);
}

int nc_session_step(struct nc_session *session, int event_fd)
{
	struct nc_channel *channel = &session->channel;
	struct nc_call *call = session->call;
	uint64_t now_ns = nc_now_ns(), due_ns = nc_puller_run(&session->puller, now_ns);
	uint64_t patience_ns =
		channel->heard_ns ? MAX(call->timeout_ns, NC_UNREACHABLE_NS) : NC_UNREACHABLE_NS;

	if (session->answer.status == NC_NAME_WORKING) {
		if (MAX(channel->heard_ns, session->asked_ns) + patience_ns < now_ns)
			return nc_channel_fail_silent(channel, &call->error);
		if (now_ns >= session->due_ns) {
			nc_channel_send(channel, &session->request);
			session->due_ns = now_ns + POLL_NS;
		}
		due_ns = MIN(due_ns, session->due_ns);
	}
	nc_channel_wait(channel, event_fd, MIN(due_ns, now_ns + POLL_NS));
	nc_channel_receive(channel, on_datagram, session);
	if (session->answer.status < NC_NAME_FAILED ||
	    session->answer.status == NC_NAME_UNREGISTERED)
		return 0;
	return nc_fail(
		&call->error, EREMOTEIO, "node %s: %s", nc_address_format(&channel->node).text,
		session->answer.status == NC_NAME_FAILED ? session->answer.reason
							 : "its answer is newer than this program");
}

int nc_session_ask(struct nc_session *session, enum nc_name_operation operation,
		   const struct nc_publication *publication)
{
	int err = 0;

	nc_session_begin(session, operation, publication);
	while (!err && session->answer.status == NC_NAME_WORKING)
		err = nc_call_cancelled(session->call) ?: nc_session_step(session, -1);
	return err;
}

int nc_session_ask_known(struct nc_session *session, enum nc_name_operation operation)
{
	int err = nc_session_ask(session, operation, NULL);

	if (err || (session->answer.status != NC_NAME_UNKNOWN && session->answer.count))
		return err;
	return nc_fail(
		&session->call->error, ENOENT,
		"unknown name '%s': nothing is published under it; `nearcast ls` lists what is",
		session->call->options.group);
}

void nc_session_warn_unregistered(const struct nc_session *session)
{
	if (session->answer.status == NC_NAME_UNREGISTERED)
		nc_call_notice(
			session->call,
			"the node's resolver does not answer; other nodes will learn of this when it does");
}
