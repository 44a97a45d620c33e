/* nearcast_send(): gathers receivers, sends, and waits for the result of each. */
#include "transport/send/sender.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "transport/relay/hub.h"
#include "transport/send/publish.h"
#include "transport/send/slow_receivers.h"
#include "transport/transfer.h"

#define TEND_NS (20 * NC_MS)
#define UNEVEN_NS \
	(2 * NC_SEC) /* after an offered block, as receivers' gains then differ by design */
#define FAREWELLS 4

/* A stream's short blocks lie an eighth of a round trip apart, so that a window lasts for a few. */
#define LEAST_BLOCK_GAP_NS (500 * NC_US)
#define BLOCKS_PER_RTT	   8

static void on_summary(struct nc_sender *sender, const struct nc_message *message,
		       uint64_t arrived_ns)
{
	struct nc_branch *branch = nc_branches_on_summary(&sender->branches, message, arrived_ns);
	struct nc_member *slowest;

	sender->pace_stale = true;
	if (!branch)
		return;
	nc_pace_on_summary(&sender->pace, branch);
	/* Few verdicts get through the link of one that is too slow. */
	slowest = nc_receiver_table_find(&sender->receivers, branch->tally.slowest);
	if (slowest && slowest->told_to_catch_up && slowest->outcome == NC_OUTCOME_RUNNING)
		nc_receiver_table_tell_to_catch_up(&sender->receivers, slowest);
}

static void serve_v1(struct nc_sender *sender, struct nc_member *member)
{
	if (sender->call->secret) {
		if (member->outcome == NC_OUTCOME_RUNNING)
			nc_receiver_table_drop(
				&sender->receivers, member, nc_now_ns(), "upgrade it",
				"it runs an older release, which cannot take content under --secret");
		return;
	}
	sender->err =
		sender->err
			?: nc_segment_maker_allow_v1(&sender->cache.maker, &sender->call->error);
	sender->serves_v1 = !sender->err;
	if (!member->repairs_only && member->outcome == NC_OUTCOME_RUNNING)
		nc_receiver_table_turn_to_v1(&sender->receivers, member);
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct nc_sender *sender = context;
	struct nc_member *member;
	struct nc_message message;

	if (!nc_message_parse(&message, datagram, bytes)) {
		sender->call->result.malformed_packets++;
	} else if (be64toh(message.hdr.transfer) != sender->transfer) {
		nc_membership_on_message(&sender->membership, &message, arrived_ns);
	} else if (message.hdr.type == NC_NACK) {
		nc_emit_on_nack(sender, &message.hdr);
	} else if (message.hdr.type == NC_SUMMARY) {
		on_summary(sender, &message, arrived_ns);
	} else if (message.hdr.type == NC_REPORT) {
		member = nc_receiver_table_on_report(&sender->receivers, &message, arrived_ns);
		if (member && member->reads_only_v1 && sender->outbox.shape.base)
			serve_v1(sender, member);
		if (member)
			nc_pace_on_report(&sender->pace, member, &message.report, arrived_ns);
		sender->pace_stale = true;
	}
}

static int start(struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_membership *membership = &sender->membership;
	const struct nc_receiver_table *receivers = &sender->receivers;
	uint32_t mtu = MIN(nc_membership_mtu(membership), receivers->mtu);
	uint32_t overhead = nc_membership_overhead(membership, NC_ODATA);

	if (mtu <= NC_LEAST_PACKET_BYTES + overhead)
		return nc_fail(&sender->call->error, EMSGSIZE, "the tree's MTU, %u, is too small",
			       mtu);
	if (nc_receiver_table_needs_v1(receivers) &&
	    nc_segment_cache_use_v1(&sender->cache, &sender->call->error))
		return -ENOMEM;
	sender->outbox.channel = &sender->membership.channel;
	sender->outbox.shape = (struct nc_shape){
		.base = sender->cache.base,
		.packet_bytes = mtu - overhead,
		.chunk_packets =
			CLAMP(MIN(membership->place.chunk_packets, receivers->chunk_packets), 1,
			      NC_CHUNK_PACKETS),
	};
	sender->phase = NC_PHASE_SENDING;
	sender->started_ns = now_ns;
	sender->receivers.ignores_v1 = false;
	for (size_t i = 0; sender->outbox.shape.base && i < receivers->count; i++) {
		if (receivers->members[i]->reads_only_v1 &&
		    receivers->members[i]->outcome == NC_OUTCOME_RUNNING)
			serve_v1(sender, receivers->members[i]);
	}
	if (sender->err)
		return sender->err;
	/* A receiver takes no data until it has heard its verdict. */
	do
		nc_announce(sender);
	while (receivers->owes_verdicts);
	return 0;
}

/* The slow work, which looks at every receiver. */
static int tend(struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_segment_cache *cache = &sender->cache;
	const struct nc_manifest *manifest = nc_segment_cache_manifest(cache);
	struct nearcast_progress progress = {
		.started = sender->phase == NC_PHASE_SENDING,
		.joined = nc_membership_is_joined(&sender->membership),
		.receivers = sender->receivers.running,
		.bytes =
			nc_segment_cache_content_before(cache, sender->next, &sender->outbox.shape),
		.total_bytes = manifest ? manifest->content_bytes : 0,
	};
	bool flowing = progress.started && !nc_emit_has_ended(sender);
	struct nc_census census;

	/* The review looks at the paths of the last update, so no branch is freed before it. */
	if (flowing && !sender->offering && now_ns > sender->offered_ns + UNEVEN_NS)
		nc_slow_receivers_review(&sender->pace, &sender->receivers,
					 sender->outbox.shape.packet_bytes, now_ns);
	nc_branches_expire(&sender->branches, sender->pace.patience_ns, now_ns);
	census = nc_branches_census(&sender->branches);
	nc_roll_call_run(&sender->roll_call, &sender->receivers, &census, sender->next.segment,
			 flowing ? sender->pace.sent_per_s : 0, now_ns);
	sender->receivers.reading_ns = nc_segment_cache_longest_wait_ns(cache);
	nc_receiver_table_expire(&sender->receivers, sender->next.segment, now_ns);
	if (!progress.started)
		nc_receiver_table_count_expected(&sender->receivers, true);
	sender->cache.maker.cutter.gap_ns =
		MAX(sender->pace.rtt_ns / BLOCKS_PER_RTT, LEAST_BLOCK_GAP_NS);
	if (!manifest && nc_segment_cache_is_full(cache) && !cache->busy &&
	    sender->next.segment == cache->made)
		nc_slow_receivers_on_stall(&sender->receivers, cache->oldest,
					   MIN(now_ns - sender->tended_ns, 2 * TEND_NS), now_ns);
	sender->tended_ns = now_ns;
	sender->pace_stale = true;
	return nc_call_progress(sender->call, &progress, now_ns);
}

/* The oldest segment to keep. A receiver that lacks an older one learns so from the ANNOUNCEs. */
static uint64_t needed_segment(const struct nc_sender *sender)
{
	uint64_t needed = sender->receivers.needed_segment, next = sender->next.segment;

	return sender->pace.no_wait ? MAX(needed, next - MIN(next, NC_WINDOW_SEGMENTS)) : needed;
}

/* A segment stays in memory while it is being sealed, even if it has been passed over. */
static int sync_cache(struct nc_sender *sender)
{
	uint64_t sending = MIN(sender->next.segment, nc_sealed_ahead_oldest_busy(&sender->sealed));

	return nc_segment_cache_sync(&sender->cache, needed_segment(sender), sending,
				     &sender->call->error);
}

static int do_due_work(struct nc_sender *sender, uint64_t *due_ns)
{
	struct nc_membership *membership = &sender->membership;
	bool started = sender->phase == NC_PHASE_SENDING;
	uint64_t now_ns = nc_now_ns();
	int err =
		nc_call_cancelled(sender->call) ?: nc_membership_renew(membership, started, now_ns);

	if (!err && now_ns >= sender->tended_ns + TEND_NS)
		err = tend(sender, now_ns);
	if (sender->pace_stale)
		nc_pace_update(&sender->pace, &sender->receivers, &sender->branches,
			       sender->next.segment, now_ns);
	sender->pace_stale = false;
	err = err ?: sync_cache(sender);
	*due_ns = NC_NEVER;
	if (!err && membership->place.depth) {
		sender->began_ns = sender->began_ns ?: now_ns;
		err = started ? 0 : nc_gather(sender, now_ns);
		err = err > 0 ? start(sender, now_ns) : err;
		if (!err && sender->phase == NC_PHASE_SENDING)
			err = nc_emit(sender, now_ns, due_ns);
		if (now_ns >= nc_announce_due_ns(sender))
			nc_announce(sender);
		*due_ns = MIN(*due_ns, nc_announce_due_ns(sender));
	}
	*due_ns = MIN(*due_ns, MIN(membership->requester.due_ns, sender->tended_ns + TEND_NS));
	return err;
}

static bool step(void *state, struct nc_wait *wait)
{
	struct nc_sender *sender = state;

	nc_channel_receive(&sender->membership.channel, on_datagram, sender);
	if (sender->err || (sender->phase == NC_PHASE_SENDING && !sender->receivers.running))
		return false;
	*wait = (struct nc_wait){ .event_fd = sender->cache.maker.cutter.pool.event_fd };
	sender->err = do_due_work(sender, &wait->until_ns);
	return !sender->err;
}

static int judge(struct nc_sender *sender, size_t failed)
{
	const struct nc_expected_hosts *expected = &sender->receivers.expected;
	size_t missing = expected->count - expected->came;
	char failures[80] = "";

	if (failed)
		snprintf(failures, sizeof(failures), "%zu of %zu receivers failed%s", failed,
			 sender->receivers.count, missing ? ", and " : "");
	if (missing)
		return nc_fail(&sender->call->error, EIO,
			       "%s%zu of %zu expected hosts %s missing: %s", failures, missing,
			       expected->count, missing == 1 ? "is" : "are",
			       nc_expected_hosts_name_missing(expected).text);
	return failed ? nc_fail(&sender->call->error, EIO, "%s", failures) : 0;
}

static int conclude(struct nc_sender *sender, int err)
{
	struct nc_call *call = sender->call;
	const struct nc_manifest *manifest = nc_segment_cache_manifest(&sender->cache);
	uint64_t now_ns = nc_now_ns();
	size_t failed = nc_receiver_table_publish(&sender->receivers, call, sender->started_ns);

	call->result.bytes = nc_segment_cache_content_before(&sender->cache, sender->next,
							     &sender->outbox.shape);
	if (sender->cache.all_cut && !err)
		nc_call_set_root(call, &sender->cache.maker.cutter.root);
	call->result.files = manifest ? manifest->files : 0;
	call->result.seconds = sender->started_ns ? (now_ns - sender->started_ns) / 1e9 : 0;
	sender->phase = err ? NC_PHASE_FAILED : NC_PHASE_ENDED;
	for (int i = 0; sender->membership.place.depth && i < FAREWELLS; i++)
		nc_announce(sender);
	return err ?: judge(sender, failed);
}

/* With no node named, whatever has the port is taken for this host's node, and it may be none. */
static int blame_the_port(const struct nc_membership *membership, int err)
{
	static const char cure[] =
		"give this sender another with --port, and its receivers --node HOST:PORT";
	struct nc_call *call = membership->call;
	struct nc_error cause = call->error;
	unsigned int port = ntohs(call->node.port);
	bool unanswered = !membership->answered && (err == -EHOSTUNREACH || err == -EACCES);

	if (membership->status == NC_JOIN_NO_NODE)
		return nc_fail(&call->error, -err,
			       "a sender of another group has UDP port %u on this host; %s", port,
			       cure);
	if (unanswered || membership->status == NC_JOIN_BUSY)
		return nc_fail(&call->error, -err,
			       "%s; if what has UDP port %u here is not a node, %s", cause.text,
			       port, cure);
	return err;
}

static void free_sender(struct nc_sender *sender)
{
	nc_membership_close(&sender->membership);
	nc_hub_close(sender->hub);
	nc_segment_cache_close(&sender->cache);
	nc_sealed_ahead_free(&sender->sealed);
	nc_requests_free(&sender->repairs);
	nc_requests_free(&sender->backlog);
	nc_receiver_table_free(&sender->receivers);
	nc_branches_free(&sender->branches);
	free(sender);
}

static void *open_sender(struct nc_call *call, struct nc_channel **channel)
{
	struct nc_sender *sender = calloc(1, sizeof(*sender));
	struct nc_cutter_input input = nc_call_input(call, call->options.publish);
	int err;

	if (!sender) {
		nc_fail(&call->error, ENOMEM, "no memory to start with");
		return NULL;
	}
	sender->call = call;
	sender->receivers.call = call;
	sender->receivers.ignores_v1 = nc_call_signer(call) || call->secret;
	call->result.transfer = sender->transfer = nc_random_id();
	call->result.version = call->version;
	sender->pace.fixed_rate = call->options.rate_bits_per_s;
	sender->pace.no_wait = call->options.no_wait && !input.path_count;
	nc_requests_init(&sender->repairs);
	nc_requests_init(&sender->backlog);
	err = nc_segment_cache_open(&sender->cache, &input, sender->transfer, &call->error);
	sender->cache.maker.signing =
		(struct nc_segment_signing){ nc_call_signer(call), call->options.group,
					     call->version };
	err = err ?: nc_expected_hosts_open(&sender->receivers.expected, call);
	if (!err && !call->options.node)
		err = nc_hub_open(&sender->hub, call);
	if (!err && sender->hub && call->options.publish)
		err = nc_fail(
			&call->error, EINVAL,
			"publishing needs a node, and none runs on this host; name one with --node");
	if (err || nc_membership_open(&sender->membership, call, NC_ROLE_SENDER)) {
		free_sender(sender);
		return NULL;
	}
	*channel = &sender->membership.channel;
	return sender;
}

static int close_sender(void *state)
{
	struct nc_sender *sender = state;
	int err = conclude(sender, sender->err);

	if (err && !sender->call->options.node && !sender->hub && !sender->started_ns)
		err = blame_the_port(&sender->membership, err);
	/* Receivers that have failed can then fetch the name. */
	if (sender->call->options.publish && !sender->err && sender->started_ns)
		err = nc_publish(sender->call, &sender->cache.maker.cutter,
				 sender->call->options.publish)
			      ?: err;
	free_sender(sender);
	return err;
}

/* Publishing blocks. */
static void *open_stepped_sender(struct nc_call *call, struct nc_channel **channel)
{
	if (!call->options.publish)
		return open_sender(call, channel);
	nc_fail(&call->error, EINVAL, "only nearcast_send() can publish what it sends");
	return NULL;
}

struct nearcast_transfer *nearcast_send_begin(const struct nearcast_options *options)
{
	static const struct nc_transfer_ops ops = { open_stepped_sender, step, close_sender };

	return nc_transfer_begin(options, &ops);
}

struct nearcast_result *nearcast_send(const struct nearcast_options *options)
{
	static const struct nc_transfer_ops ops = { open_sender, step, close_sender };

	return nc_transfer_run(options, &ops);
}
