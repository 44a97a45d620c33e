/*
 * replay_proof CAPTURE: a lab host that has the network key opens the last signed JOIN in what
 * `intruder record` has written, and joins NEARCAST_NODE as that group's sender with its proof.
 * It tries the proof as it is, and then with its own cookie, and prints the status of each answer.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "transport/channel.h"
#include "wire/request.h"

#define RETRY_NS    (100 * NC_MS)
#define PATIENCE_NS (10 * NC_SEC)

static const char *capture;
static struct nc_channel channel;
static struct nc_requester requester;
static struct nc_message stolen;
static int status;

static int find_join(struct nc_call *call)
{
	static uint8_t packet[UINT16_MAX];
	uint8_t *datagram = packet + sizeof(struct udphdr);
	FILE *in = fopen(capture, "re");
	struct nc_message message;
	struct iphdr ip;
	__be32 key_id;

	if (!in)
		return nc_fail_errno(&call->error, "%s", capture);
	while (fread(&ip, sizeof(ip), 1, in) &&
	       fread(packet, ntohs(ip.tot_len) - sizeof(ip), 1, in)) {
		size_t bytes = ntohs(ip.tot_len) - sizeof(ip) - sizeof(struct udphdr);

		if (nc_datagram_type(datagram, bytes) == NC_JOIN &&
		    !nc_sealer_open(&channel.sealer, datagram, &bytes, &key_id, 0) &&
		    nc_message_parse(&message, datagram, bytes) &&
		    nc_signature_is_set(&message.sender_join.proof.signature))
			stolen = message;
	}
	fclose(in);
	stolen.body_bytes = sizeof(stolen.sender_join);
	return stolen.hdr.type ? 0 : nc_fail(&call->error, ENOENT, "it has no signed JOIN");
}

static void on_datagram(void *owner UNUSED, const uint8_t *datagram, size_t bytes,
			uint64_t arrived_ns UNUSED)
{
	struct nc_message answer;

	if (!nc_message_parse(&answer, datagram, bytes) ||
	    !nc_requester_owns(&requester, &answer.hdr))
		return;
	if (answer.hdr.type == NC_CHALLENGE)
		nc_requester_on_challenge(&requester, &answer.hdr);
	else if (answer.hdr.type == NC_JOIN_ACK)
		status = answer.join_ack.status;
}

static int ask(struct nc_call *call)
{
	uint64_t end_ns = nc_now_ns() + PATIENCE_NS;

	nc_requester_begin(&requester);
	for (status = -1; status < 0 && nc_now_ns() < end_ns;) {
		if (nc_requester_try(&requester, &stolen.hdr, nc_now_ns(), RETRY_NS))
			nc_channel_send(&channel, &stolen);
		nc_channel_wait(&channel, -1, requester.due_ns);
		nc_channel_receive(&channel, on_datagram, NULL);
	}
	printf("%d\n", status);
	return status < 0 ? nc_channel_fail_silent(&channel, &call->error) : 0;
}

static int replay(struct nc_call *call)
{
	int err = nc_channel_open(&channel, call) ?: find_join(call) ?: ask(call);

	stolen.sender_join.proof.cookie = requester.cookie;
	err = err ?: ask(call);
	nc_channel_close(&channel);
	return err;
}

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
	};
	struct nearcast_result *result;
	int exit_status;

	capture = argc == 2 ? argv[1] : "";
	result = nc_call_run_nameless(&options, replay);
	exit_status = result ? result->status : NEARCAST_FAILED;
	if (result && result->error)
		fprintf(stderr, "replay_proof CAPTURE: %s\n", result->error);
	nearcast_result_free(result);
	return exit_status;
}
