#include "transport/dialog.h"

#include <errno.h>
#include <stdio.h>

#define POLL_NS (100 * NC_MS)

int nc_dialog_open(struct nc_dialog *dialog, struct nc_call *call)
{
	int err = nc_channel_open(&dialog->channel, call);

	dialog->call = call;
	nc_channel_lend(&dialog->channel, &dialog->puller);
	return err;
}

void nc_dialog_close(struct nc_dialog *dialog)
{
	nc_puller_free(&dialog->puller);
	nc_channel_close(&dialog->channel);
}

void nc_dialog_begin(struct nc_dialog *dialog, enum nc_name_operation operation,
		     const struct nc_publication *publication)
{
	struct nc_message *request = &dialog->request;
	struct nc_publication *subject = request->name.publications;
	__be64 cookie = request->hdr.cookie;

	nc_message_init(request, NC_NAME, NULL, nc_name_message_bytes(1));
	request->hdr.nonce = nc_random_id();
	request->hdr.cookie = cookie;
	request->name.operation = operation;
	request->name.count = 1;
	request->name.timed = 1;
	if (publication)
		*subject = *publication;
	else
		snprintf(subject->name, sizeof(subject->name), "%s",
			 dialog->call->options.group ?: "");
	dialog->answer = (struct nc_name_message){ .status = NC_NAME_WORKING };
	dialog->asked_ns = nc_now_ns();
	dialog->due_ns = 0;
}

static void on_answer(struct nc_dialog *dialog, const struct nc_message *message)
{
	if (message->hdr.type == NC_NAME_ACK && dialog->answer.status == NC_NAME_WORKING) {
		dialog->answer = message->name;
	} else if (message->hdr.type == NC_CHALLENGE &&
		   dialog->request.hdr.cookie != message->hdr.cookie) {
		dialog->request.hdr.cookie = message->hdr.cookie;
		dialog->due_ns = 0;
	}
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct nc_dialog *dialog = context;
	struct nc_message message;

	if (nc_datagram_type(datagram, bytes) == NC_BLOCK)
		nc_puller_on_block(&dialog->puller, datagram, bytes, 0, arrived_ns);
	else if (!nc_message_parse(&message, datagram, bytes))
		dialog->call->result.malformed_packets++;
	else if (message.hdr.nonce == dialog->request.hdr.nonce)
		on_answer(dialog, &message);
	else if (!nc_puller_on_message(&dialog->puller, &dialog->channel.node, &message,
				       arrived_ns) &&
		 dialog->serve)
		dialog->serve(dialog, &message);
}

static int wait_for_resolver(struct nc_dialog *dialog)
{
	struct nc_address_text node = nc_address_format(&dialog->channel.node);
	struct nc_call *call = dialog->call;

	if (dialog->asked_ns + call->timeout_ns < nc_now_ns())
		return nc_fail(&call->error, ETIMEDOUT, "node %s: %s", node.text,
			       nc_name_delay_text(dialog->answer.delay));
	if (dialog->answer.delay == NC_DELAY_SILENT_RESOLVER && !dialog->warned) {
		dialog->warned = true;
		nc_call_notice(call, "waiting up to %g s for the resolver of node %s",
			       call->timeout_ns / 1e9, node.text);
	}
	return 0;
}

int nc_dialog_step(struct nc_dialog *dialog, int event_fd)
{
	struct nc_channel *channel = &dialog->channel;
	struct nc_call *call = dialog->call;
	uint64_t now_ns = nc_now_ns(), due_ns = nc_puller_run(&dialog->puller, now_ns);
	uint64_t patience_ns =
		channel->heard_ns ? MAX(call->timeout_ns, NC_UNREACHABLE_NS) : NC_UNREACHABLE_NS;

	if (dialog->answer.status == NC_NAME_WORKING) {
		if (MAX(channel->heard_ns, dialog->asked_ns) + patience_ns < now_ns)
			return nc_channel_fail_silent(channel, &call->error);
		if (now_ns >= dialog->due_ns) {
			nc_channel_send(channel, &dialog->request);
			dialog->due_ns = now_ns + POLL_NS;
		}
		due_ns = MIN(due_ns, dialog->due_ns);
	}
	nc_channel_wait(channel, event_fd, MIN(due_ns, now_ns + POLL_NS));
	nc_channel_receive(channel, on_datagram, dialog);
	if (dialog->answer.status == NC_NAME_WORKING && dialog->answer.delay)
		return wait_for_resolver(dialog);
	if (dialog->answer.status < NC_NAME_FAILED || dialog->answer.status == NC_NAME_UNREGISTERED)
		return 0;
	return nc_fail(
		&call->error, EREMOTEIO, "node %s: %s", nc_address_format(&channel->node).text,
		dialog->answer.status == NC_NAME_FAILED ? dialog->answer.reason
							: "its answer is newer than this program");
}

int nc_dialog_ask(struct nc_dialog *dialog, enum nc_name_operation operation,
		  const struct nc_publication *publication)
{
	int err = 0;

	nc_dialog_begin(dialog, operation, publication);
	while (!err && dialog->answer.status == NC_NAME_WORKING)
		err = nc_call_cancelled(dialog->call) ?: nc_dialog_step(dialog, -1);
	return err;
}

int nc_dialog_ask_known(struct nc_dialog *dialog, enum nc_name_operation operation)
{
	int err = nc_dialog_ask(dialog, operation, NULL);

	if (err || (dialog->answer.status != NC_NAME_UNKNOWN && dialog->answer.count))
		return err;
	return nc_fail(
		&dialog->call->error, ENOENT,
		"unknown name '%s': nothing is published under it; `nearcast ls` lists what is",
		dialog->call->options.group);
}

int nc_dialog_fail_unreachable(const struct nc_dialog *dialog,
			       const struct nc_publication *publication)
{
	struct nc_call *call = dialog->call;
	struct nc_address_text node = nc_address_format(&dialog->channel.node);

	if (!nc_ip_is_set(&publication->origin.ip))
		return nc_fail(
			&call->error, ETIMEDOUT,
			"no progress for %g s: node %s, the origin, has lost part of '%s' and reaches no other copy; publish it again",
			call->timeout_ns / 1e9, node.text, publication->name);
	return nc_fail(
		&call->error, ETIMEDOUT,
		"no progress for %g s: node %s reaches neither the origin, %s, nor a replica; check that nearcastd runs there and that UDP to its port is allowed, or set `address` there",
		call->timeout_ns / 1e9, node.text, nc_address_format(&publication->origin).text);
}

void nc_dialog_warn_unregistered(const struct nc_dialog *dialog)
{
	if (dialog->answer.status == NC_NAME_UNREGISTERED)
		nc_call_notice(
			dialog->call,
			"the node's resolver does not answer; other nodes will learn of this when it does");
}
