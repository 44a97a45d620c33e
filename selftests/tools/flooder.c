/* flooder GROUP SECONDS: joins through NEARCAST_NODE, and asks for whole chunks without pause. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "transport/membership.h"
#include "wire/position.h"

#define BURST	       60
#define PAUSE_NS       NC_MS
#define MOST_NS	       (120 * NC_SEC)
#define SEGMENT_CHUNKS 23

static struct nc_membership membership;
static struct nc_hdr announced;
static uint64_t run_ns, nacks, repairs;

static void on_datagram(void *owner UNUSED, const uint8_t *datagram, size_t bytes,
			uint64_t arrived_ns)
{
	struct nc_message message;

	if (nc_datagram_type(datagram, bytes) == NC_RDATA)
		repairs++;
	else if (!nc_message_parse(&message, datagram, bytes))
		return;
	else if (message.hdr.type == NC_ANNOUNCE)
		announced = message.hdr;
	else
		nc_membership_on_message(&membership, &message, arrived_ns);
}

/* For the segment before the one that is being sent, which the cache has. */
static void ask(void)
{
	uint64_t segment = be64toh(announced.chunk) >> NC_SEGMENT_SHIFT;
	struct iovec parts[BURST][2] = {};
	struct nc_hdr headers[BURST];

	for (int i = 0; i < BURST; i++) {
		headers[i] =
			nc_membership_header(&membership, NC_NACK, be64toh(announced.transfer));
		headers[i].chunk =
			htobe64((segment - 1) << NC_SEGMENT_SHIFT | nacks++ % SEGMENT_CHUNKS);
		parts[i][0] = (struct iovec){ &headers[i], sizeof(*headers) };
	}
	nc_outlet_send_burst(&membership.channel.outlet, NULL, parts, BURST);
}

static int flood(struct nc_call *call)
{
	uint64_t now_ns = nc_now_ns(), end_ns = now_ns + run_ns;
	int err = nc_membership_open(&membership, call, NC_ROLE_RECEIVER);

	nc_membership_set_repairs_only(&membership, true);
	for (; !err && now_ns < end_ns && !*call->options.cancel; now_ns = nc_now_ns()) {
		err = nc_membership_renew(&membership, false, now_ns);
		if (be64toh(announced.chunk) >> NC_SEGMENT_SHIFT)
			ask();
		usleep(PAUSE_NS / NC_US);
		while (nc_channel_receive(&membership.channel, on_datagram, NULL))
			;
	}
	nc_membership_close(&membership);
	return err;
}

static volatile sig_atomic_t ended;

static void end(int signal_number UNUSED)
{
	ended = 1;
}

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.group = argc == 3 ? argv[1] : NULL,
		.cancel = &ended,
	};
	struct nearcast_result *result;
	int status;

	signal(SIGTERM, end);
	run_ns = argc == 3 ? MIN(strtoull(argv[2], NULL, 10) * NC_SEC, MOST_NS) : 0;
	result = nc_call_run(&options, flood);
	status = result ? result->status : NEARCAST_FAILED;
	if (result && result->error)
		fprintf(stderr, "flooder GROUP SECONDS: %s\n", result->error);
	printf("{\"nacks\": %llu, \"repairs\": %llu}\n", (unsigned long long)nacks,
	       (unsigned long long)repairs);
	nearcast_result_free(result);
	return status;
}
