/*
 * Plays a lab host that has the network's key and a publication that was once made. RECORD is a
 * file from the names/ of a node's store. The node is $NEARCAST_NODE.
 *
 *	replayer ask RECORD [NAME]     asks the node to make that change again
 *	replayer bind RECORD [NAME]    binds it at the node's resolver as a node would, and unbinds
 *it
 *
 * With NAME, the publication keeps its signature but goes under that name. It prints the outcome,
 * and ends with 1 if it was refused.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "names/protocol.h"
#include "transport/pull/name_client.h"

#define TRIES 50

struct binding {
	struct nc_requester requester;
	struct nc_directory_reply head;
	bool answered;
};

static struct nc_publication publication;

static bool read_record(const char *path)
{
	uint8_t data[2048], *record = data + NC_HASH_BYTES;
	size_t head_bytes = NC_HASH_BYTES + NC_PUBLICATION_BYTES;
	FILE *file = fopen(path, "re");
	size_t bytes = file ? fread(data, 1, sizeof(data), file) : 0;

	if (file)
		fclose(file);
	if (bytes < head_bytes || !nc_publication_read(&publication, record))
		return false;
	memset(publication.reserved, 0, sizeof(publication.reserved));
	return nc_extensions_read(&publication, data + head_bytes, bytes - head_bytes);
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes,
			uint64_t arrived_ns UNUSED)
{
	struct binding *binding = context;
	struct nc_message message;

	if (!nc_message_parse(&message, datagram, bytes) ||
	    !nc_requester_owns(&binding->requester, &message.hdr))
		return;
	if (message.hdr.type == NC_CHALLENGE) {
		nc_requester_on_challenge(&binding->requester, &message.hdr);
		return;
	}
	memcpy(&binding->head, message.bytes, offsetof(struct nc_directory_reply, holders));
	binding->answered = true;
}

static int bind_and_unbind(struct nc_channel *channel, struct nc_error *error)
{
	struct binding binding = {};
	struct nc_message request;
	uint8_t *at = request.bytes + sizeof(struct nc_directory_request);

	nc_message_init(&request, NC_DIRECTORY, NULL, 0);
	*nc_request_of(&request) = (struct nc_directory_request){ .session = nc_random_id(),
								  .scope = NC_SCOPE_GLOBAL };
	*at = NC_OP_BIND | NC_OP_EXTENDED;
	at = nc_extensions_write(mempcpy(at + 1, &publication, NC_PUBLICATION_BYTES), &publication);
	*at = NC_OP_UNBIND;
	at = mempcpy(at + 1, publication.name, sizeof(publication.name));
	request.body_bytes = at - request.bytes;
	nc_requester_reset(&binding.requester);
	for (int i = 0; i < TRIES && !binding.answered; i++) {
		nc_requester_stamp(&binding.requester, &request.hdr);
		nc_channel_send(channel, &request);
		nc_channel_wait(channel, -1, nc_now_ns() + 100 * NC_MS);
		nc_channel_receive(channel, on_datagram, &binding);
	}
	if (!binding.answered || !binding.head.applied)
		return nc_fail(error, EIO, "the resolver has not applied the batch");
	return binding.head.refused ? nc_fail(error, EPERM, "the resolver has refused it") : 0;
}

static int replay(struct nc_call *call)
{
	struct nc_name_client client = {};
	int err = nc_name_client_open(&client, call);

	if (!err && !strcmp(call->options.context, "bind"))
		err = bind_and_unbind(&client.channel, &call->error);
	else if (!err)
		err = nc_name_client_ask(
			&client, publication.withdrawn ? NC_NAME_UNPUBLISH : NC_NAME_PUBLISH,
			&publication);
	nc_name_client_close(&client);
	return err;
}

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.timeout_ms = 10000,
		.context = argv[1],
	};
	struct nearcast_result *result;
	int status;

	if (argc < 3 || !read_record(argv[2])) {
		fputs("usage: replayer ask|bind RECORD [NAME]\n", stderr);
		return 2;
	}
	if (argc > 3)
		nc_publication_set_name(&publication, argv[3]);
	result = nc_call_run_nameless(&options, replay);
	status = !result || result->status != NEARCAST_OK;
	puts(!result ? "no memory" : result->error ?: "taken");
	nearcast_result_free(result);
	return status;
}
