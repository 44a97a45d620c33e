/*
 * stand_ins GROUP COUNT: stands in for a crowd of receivers, at NEARCAST_NODE.
 *
 * Each has a socket, joins, follows its plan and sends its own REPORTs, as a receiver does. Only
 * the relaying among them is left out: the stripes that the plan sends to the first of them go into
 * one window, are verified once, and one summary of each speaks for all. So the sender and its node
 * get all the traffic of a real crowd, from a process that costs about as much as one receiver.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/resource.h>

#include "transport/recv/delivery.h"
#include "transport/recv/nacks.h"
#include "transport/recv/reporter.h"
#include "transport/recv/summarizer.h"
#include "util/units.h"

#define SCAN_NS (5 * NC_MS)
#define EVENTS	64

struct stand_in {
	struct nc_membership membership;
	struct nc_reporter reporter;
	bool closed;
};

static struct stand_in *crowd;
static uint64_t count, first_id, closed;
static struct nc_window window = { .end = NC_NEVER };
static struct nc_recovery recovery;
static struct nc_delivery delivery;
static struct nc_uplinks uplinks;
static struct nc_summarizer summarizer;

static void send_nack(void *owner UNUSED, uint64_t chunk, uint64_t lost, uint64_t recent,
		      bool bypass)
{
	nc_uplinks_ask(&uplinks, chunk, lost, recent, bypass);
}

static void on_packet(const struct nc_hdr *hdr, uint64_t now_ns)
{
	struct nc_shape shape;

	if (!window.shape.packet_bytes && nc_shape_read(&shape, hdr)) {
		window.shape = shape;
		nc_delivery_start(&delivery);
	}
	if (hdr->type == NC_RDATA)
		return;
	nc_summarizer_on_packet(&summarizer, hdr, now_ns);
	nc_for_each_bit(stripe, nc_recovery_stripes_of(&recovery, hdr))
		uplinks.feeds.feeds[stripe].flow.heard_ns = now_ns;
}

static void on_announce(const struct nc_message *message, uint64_t now_ns)
{
	const struct nc_announce *announce = &message->announce;

	window.transfer = uplinks.transfer = be64toh(message->hdr.transfer);
	on_packet(&message->hdr, now_ns);
	if (window.shape.packet_bytes)
		nc_recovery_advance(&recovery, nc_recovery_stripes_of(&recovery, &message->hdr),
				    nc_position_read(&window.shape, &message->hdr), now_ns);
	for (uint64_t i = 0; i < count; i++) {
		nc_reporter_on_stamp(&crowd[i].reporter, &message->hdr, 0, now_ns);
		nc_reporter_on_announce(&crowd[i].reporter, announce);
	}
	for (unsigned int i = 0; i < announce->verdict_count; i++) {
		uint64_t index = be64toh(announce->verdicts[i].receiver) - first_id;

		if (index >= count)
			continue;
		crowd[index].reporter.report.known = true;
		closed +=
			!crowd[index].closed && announce->verdicts[i].verdict == NC_VERDICT_CLOSED;
		crowd[index].closed |= announce->verdicts[i].verdict == NC_VERDICT_CLOSED;
	}
	if (announce->phase >= NC_PHASE_ENDED)
		closed = count;
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct nc_membership *membership = &((struct stand_in *)context)->membership;
	unsigned int type = nc_datagram_type(datagram, bytes);
	struct nc_message message;

	if ((type == NC_ODATA || type == NC_RDATA) && window.transfer) {
		memcpy(&message.hdr, datagram, sizeof(message.hdr));
		on_packet(&message.hdr, arrived_ns);
		nc_recovery_on_data(&recovery, &message.hdr, datagram + sizeof(message.hdr),
				    bytes - sizeof(message.hdr), arrived_ns);
	} else if (!nc_message_parse(&message, datagram, bytes)) {
		return;
	} else if (type == NC_ANNOUNCE) {
		on_announce(&message, arrived_ns);
	} else if (nc_membership_on_message(membership, &message, arrived_ns) &&
		   membership->join.plan != membership->place.plan) {
		membership->join.plan = membership->place.plan;
		nc_requester_hurry(&membership->requester);
	}
}

static int join(struct nc_call *call, struct stand_in *one, int epoll)
{
	struct nc_membership *membership = &one->membership;
	int err = nc_membership_open(membership, call, NC_ROLE_RECEIVER);

	if (err)
		return err;
	membership->join.flags = NC_JOIN_TAKES_APART;
	membership->join.relay = membership->channel.local;
	nc_reporter_init(&one->reporter, membership, &recovery);
	one->reporter.report.receiver = htobe64(first_id + (one - crowd));
	nc_reporter_set_summarized(&one->reporter, true);
	if (epoll_ctl(epoll, EPOLL_CTL_ADD, membership->channel.fd,
		      &(struct epoll_event){ EPOLLIN, { .ptr = one } }))
		return nc_fail_errno(&call->error, "cannot watch a socket");
	return 0;
}

/* The first stand-in's own figures are repeated for all the others, as if they were its subtree. */
static void summarize(uint64_t now_ns)
{
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_tally tally = nc_summarizer_own_tally(&summarizer, 1 << stripe, now_ns);

		tally.branch++;
		tally.receivers *= count - 1;
		tally.id_sum = (count - 1) * first_id + count * (count - 1) / 2;
		nc_merger_take(&summarizer.merger, 0, &tally, now_ns);
	}
	nc_summarizer_run(&summarizer, now_ns);
}

static void on_bad(void *call, struct nc_slot *slot UNUSED)
{
	delivery.err = nc_fail(&delivery.error, EBADMSG, "a segment of '%s' failed its check",
			       ((struct nc_call *)call)->options.group);
}

static int collect(struct nc_call *call)
{
	bool was_whole = delivery.so_far.sink.whole;
	int err = nc_delivery_run(&delivery, &call->error);

	for (uint64_t i = 0; !was_whole && delivery.so_far.sink.whole && i < count; i++)
		nc_reporter_set_result(&crowd[i].reporter, NULL);
	return err;
}

static int scan(uint64_t now_ns)
{
	int err = 0;

	for (uint64_t i = 0; !err && i < count; i++) {
		err = nc_membership_renew(&crowd[i].membership, window.shape.packet_bytes, now_ns);
		if (!crowd[i].closed)
			nc_reporter_run(&crowd[i].reporter, now_ns);
	}
	return err;
}

static int run(struct nc_call *call)
{
	struct nc_sink_target target = nc_call_target(call);
	int epoll = epoll_create1(0), err = nc_delivery_open(&delivery, &target, &call->error);
	uint64_t scanned_ns = 0;

	delivery.window = &window;
	delivery.on_bad = on_bad;
	delivery.owner = call;
	recovery = (struct nc_recovery){ .window = &window,
					 .result = &call->result,
					 .nack = send_nack,
					 .reorder_ns = NC_MS,
					 .live = true,
					 .apart = true };
	for (uint64_t i = 0; !err && i < count; i++)
		err = join(call, &crowd[i], epoll);
	nc_uplinks_init(&uplinks, &crowd->membership, call);
	summarizer = (struct nc_summarizer){ .uplinks = &uplinks,
					     .recovery = &recovery,
					     .report = &crowd->reporter.report };
	nc_summarizer_clear(&summarizer);
	while (!err && closed < count) {
		struct epoll_event events[EVENTS];
		int ready = epoll_wait(epoll, events, EVENTS, 1);
		uint64_t now_ns;

		for (int i = 0; i < ready; i++) {
			struct stand_in *one = events[i].data.ptr;

			nc_channel_receive(&one->membership.channel, on_datagram, one);
		}
		now_ns = nc_now_ns();
		err = collect(call);
		if (window.shape.packet_bytes)
			nc_nacks_send_due(&recovery, now_ns);
		summarize(now_ns);
		if (!err && now_ns >= scanned_ns + SCAN_NS)
			err = scan(scanned_ns = now_ns);
	}
	return err
		       ?: delivery.so_far.sink.whole
			  ? 0
			  : nc_fail(&call->error, EIO, "the sender ended first");
}

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.fd = open("/dev/null", O_WRONLY),
		.timeout_ms = 60000,
	};
	struct nearcast_result *result;
	struct rlimit files;

	if (argc != 3 || !nc_parse_count(argv[2], &count) || count < 2 ||
	    count > NC_MAX_RECEIVERS) {
		fprintf(stderr, "usage: stand_ins GROUP COUNT, with a count of at least 2\n");
		return NEARCAST_INVALID;
	}
	if (!getrlimit(RLIMIT_NOFILE, &files))
		setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
	options.group = argv[1];
	first_id = nc_random_id() >> 1;
	crowd = calloc(count, sizeof(*crowd));
	result = crowd ? nc_call_run(&options, run) : NULL;
	if (result && result->error)
		fprintf(stderr, "stand_ins: %s\n", result->error);
	return result ? (int)result->status : NEARCAST_FAILED;
}
