#include "transport/pull/name_client.h"

#include <errno.h>
#include <stdio.h>

#define POLL_NS (100 * NC_MS)

int nc_name_client_open(struct nc_name_client *client, struct nc_call *call)
{
	int err = nc_channel_open(&client->channel, call);

	client->call = call;
	nc_puller_init(&client->puller, nc_channel_send_fn, &client->channel,
		       client->channel.buffer_bytes);
	return err;
}

void nc_name_client_close(struct nc_name_client *client)
{
	nc_puller_free(&client->puller);
	nc_channel_close(&client->channel);
}

void nc_name_client_begin(struct nc_name_client *client, enum nc_name_operation operation,
			  const struct nc_publication *publication)
{
	struct nc_message *request = &client->request;
	struct nc_name_message name = { .operation = operation, .count = 1, .timed = 1 };
	struct nc_publication *subject = name.publications;

	nc_message_init(request, NC_NAME, NULL, 0);
	if (publication)
		*subject = *publication;
	nc_name_write(request, &name);
	client->answer = (struct nc_name_message){ .status = NC_NAME_WORKING };
	client->asked_ns = nc_now_ns();
	nc_requester_begin(&client->requester);
}

static void on_answer(struct nc_name_client *client, const struct nc_message *message)
{
	if (message->hdr.type == NC_NAME_ACK && client->answer.status == NC_NAME_WORKING) {
		nc_name_read(&client->answer, message);
		nc_requester_on_answer(&client->requester);
	} else if (message->hdr.type == NC_CHALLENGE) {
		nc_requester_on_challenge(&client->requester, &message->hdr);
	}
}

static uint8_t *place(void *context, const struct nc_hdr *hdr, size_t bytes)
{
	struct nc_name_client *client = context;

	return nc_puller_place(&client->puller, hdr, bytes);
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct nc_name_client *client = context;
	struct nc_message message;

	if (nc_datagram_type(datagram, bytes) == NC_BLOCK)
		nc_puller_on_placed_block(&client->puller, datagram, client->channel.body, bytes, 0,
					  arrived_ns);
	else if (!nc_message_parse(&message, datagram, bytes))
		client->call->result.malformed_packets++;
	else if (nc_requester_owns(&client->requester, &message.hdr))
		on_answer(client, &message);
	else if (!nc_puller_on_message(&client->puller, &client->channel.node, &message,
				       arrived_ns) &&
		 client->serve)
		client->serve(client, &message);
}

static int wait_for_resolver(struct nc_name_client *client)
{
	struct nc_address_text node = nc_address_format(&client->channel.node);
	struct nc_call *call = client->call;

	if (client->asked_ns + call->timeout_ns < nc_now_ns())
		return nc_fail(&call->error, ETIMEDOUT, "node %s: %s", node.text,
			       nc_name_delay_text(client->answer.delay));
	if (client->answer.delay == NC_DELAY_SILENT_RESOLVER && !client->warned) {
		client->warned = true;
		nc_call_notice(call, "waiting up to %g s for the resolver of node %s",
			       call->timeout_ns / 1e9, node.text);
	}
	return 0;
}

static enum nearcast_reason reason_for(enum nc_name_refusal refusal)
{
	switch (refusal) {
	case NC_REFUSAL_UNTRUSTED:
		return NEARCAST_UNTRUSTED;
	case NC_REFUSAL_OUTDATED:
		return NEARCAST_OUTDATED;
	case NC_REFUSAL_STORE_FULL:
		return NEARCAST_STORE_FULL;
	default:
		return NEARCAST_OTHER_REASON;
	}
}

int nc_name_client_step(struct nc_name_client *client, int event_fd)
{
	struct nc_channel *channel = &client->channel;
	struct nc_call *call = client->call;
	uint64_t now_ns = nc_now_ns(), due_ns = nc_puller_run(&client->puller, now_ns);
	uint64_t patience_ns =
		channel->heard_ns ? MAX(call->timeout_ns, NC_UNREACHABLE_NS) : NC_UNREACHABLE_NS;

	if (client->answer.status == NC_NAME_WORKING) {
		if (MAX(channel->heard_ns, client->asked_ns) + patience_ns < now_ns)
			return nc_channel_fail_silent(channel, &call->error);
		if (nc_requester_try(&client->requester, &client->request.hdr, now_ns, POLL_NS))
			nc_channel_send(channel, &client->request);
		due_ns = MIN(due_ns, client->requester.due_ns);
	}
	due_ns = MIN(due_ns, client->wake_ns ?: NC_NEVER);
	nc_channel_wait(channel, event_fd, MIN(due_ns, now_ns + POLL_NS));
	channel->place = place;
	nc_channel_receive(channel, on_datagram, client);
	if (client->answer.status == NC_NAME_WORKING && client->answer.delay)
		return wait_for_resolver(client);
	if (client->answer.status < NC_NAME_FAILED || client->answer.status == NC_NAME_UNREGISTERED)
		return 0;
	call->result.reason = reason_for(client->answer.refusal);
	return nc_fail(
		&call->error, EREMOTEIO, "node %s: %s", nc_address_format(&channel->node).text,
		client->answer.status == NC_NAME_FAILED ? client->answer.reason
							: "its answer is newer than this program");
}

int nc_name_client_ask(struct nc_name_client *client, enum nc_name_operation operation,
		       const struct nc_publication *publication)
{
	int err = 0;

	nc_name_client_begin(client, operation, publication);
	while (!err && client->answer.status == NC_NAME_WORKING)
		err = nc_call_cancelled(client->call) ?: nc_name_client_step(client, -1);
	return err;
}

int nc_name_client_fail_unknown(const struct nc_name_client *client)
{
	client->call->result.reason = NEARCAST_NOT_FOUND;
	return nc_fail(
		&client->call->error, ENOENT,
		"unknown name '%s': nothing is published under it; `nearcast ls` lists what is",
		client->call->options.group);
}

int nc_name_client_sign(const struct nc_name_client *client, struct nc_publication *publication)
{
	struct nc_call *call = client->call;
	struct nc_signed_fields fields;
	struct nc_statement statement;

	if (call->options.version || nc_call_signer(call))
		publication->version = htobe64(call->version);
	statement = nc_publication_statement(publication, &fields);
	if (nc_call_signer(call) &&
	    !nc_sign(nc_call_signer(call), &statement, &publication->signature))
		return nc_fail(&call->error, ENOSYS, "OpenSSL cannot compute Ed25519");
	return 0;
}

int nc_name_client_greet(struct nc_name_client *client, const char *name)
{
	struct nc_call *call = client->call;
	const char *feature = nc_call_signer(call)	       ? "--sign"
			      : call->secret		       ? "--secret"
			      : call->options.copies > 1       ? "--copies"
			      : call->options.version	       ? "a chosen version"
			      : strlen(name) >= NC_GROUP_BYTES ? "a name of over 127 bytes"
							       : NULL;
	int err = nc_name_client_ask(client, NC_NAME_GREET, NULL);

	if (err || !feature || client->answer.protocol >= NC_PROTOCOL)
		return err;
	return nc_fail(&call->error, EPROTONOSUPPORT,
		       "node %s is of version 1, and %s needs a newer one",
		       nc_address_format(&client->channel.node).text, feature);
}

int nc_name_client_fail_unreachable(const struct nc_name_client *client,
				    const struct nc_publication *publication)
{
	struct nc_call *call = client->call;
	struct nc_address_text node = nc_address_format(&client->channel.node);

	if (!nc_ip_is_set(&publication->origin.ip))
		return nc_fail(
			&call->error, ETIMEDOUT,
			"no progress for %g s: node %s, the origin, has lost part of '%s' and reaches no other copy; publish it again",
			call->timeout_ns / 1e9, node.text, nc_publication_name(publication));
	return nc_fail(
		&call->error, ETIMEDOUT,
		"no progress for %g s: node %s reaches neither the origin, %s, nor a replica; check that nearcastd runs there and that UDP to its port is allowed, or set `address` there",
		call->timeout_ns / 1e9, node.text, nc_address_format(&publication->origin).text);
}

void nc_name_client_warn_unregistered(const struct nc_name_client *client)
{
	if (client->answer.status == NC_NAME_UNREGISTERED)
		nc_call_notice(
			client->call,
			"the node's resolver does not answer; other nodes will learn of this when it does");
}
