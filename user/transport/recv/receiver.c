/* nearcast_recv(): joins, follows one transfer to its end, and tells the sender the result. */
#include "transport/recv/receiver.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "transport/failure_text.h"
#include "transport/recv/nacks.h"
#include "transport/transfer.h"

#define TICK_NS		(100 * NC_MS)
#define REORDER_NS	NC_MS
#define LINGER_NS	(5 * NC_SEC)  /* for the sender to confirm the result */
#define MOST_LINGER_NS	(60 * NC_SEC) /* on top of that, in a crowd */
#define SERVE_NS	(2 * NC_SEC)  /* at most, for the siblings that a finished relay feeds */
#define CANCELLED_NS	(300 * NC_MS)
#define DEAF_NS		(3 * NC_SEC)
#define HEARD_NS	(2 * NC_SEC) /* since its last ANNOUNCE, a sender counts as there */
#define REST_PACKETS	8
#define MOST_REST_NS	(4 * NC_MS)
#define BULK_NS		(100 * NC_MS) /* slower data is a live feed, and is passed on at once */
#define MOST_FAILURES	5
#define BATCHES_IN_A_GO 4

static void send_nack(void *uplinks, uint64_t chunk, uint64_t lost, uint64_t recent, bool bypass)
{
	nc_uplinks_ask(uplinks, chunk, lost, recent, bypass);
}

static void fetch_again(void *context, struct nc_slot *slot)
{
	struct nc_receiver *receiver = context;

	receiver->call->result.bad_segments++;
	nc_catchup_doubt(&receiver->catchup, slot, nc_now_ns());
	nc_window_reset(&receiver->window, slot);
	if (++slot->failures == MOST_FAILURES)
		NC_RECEIVER_FAIL(
			receiver, EBADMSG,
			"segment %llu failed its SHA-256 check %d times; something on the path damages data",
			(unsigned long long)slot->segment.number, MOST_FAILURES);
}

static void deliver(struct nc_receiver *receiver, uint64_t now_ns)
{
	struct nc_delivery *delivery = &receiver->delivery;
	uint64_t finished_jobs = delivery->finished_jobs;
	int err;

	if (!receiver->has_output)
		return;
	err = nc_delivery_run(delivery, &receiver->call->error);
	receiver->err = err ?: receiver->err;
	receiver->summarizer.holdings = nc_delivery_holdings(delivery);
	receiver->reporter.news |= delivery->finished_jobs != finished_jobs;
	/* A slow disk or reader is not the transfer's lack of progress. */
	if (delivery->busy || delivery->finished_jobs != finished_jobs)
		receiver->progress_ns = now_ns;
}

/* Packets keep the size that they began with. */
static void check_mtu(struct nc_receiver *receiver)
{
	uint32_t mtu = nc_membership_mtu(&receiver->membership);
	uint32_t needed = receiver->window.shape.packet_bytes +
			  nc_membership_overhead(&receiver->membership, NC_ODATA);

	if (receiver->started_ns && mtu && needed > mtu)
		NC_RECEIVER_FAIL(
			receiver, EMSGSIZE,
			"the transfer began with an MTU of %u, and the path here has %u; send again, with this receiver started first",
			needed, mtu);
}

static void fail_waiting(struct nc_receiver *receiver)
{
	const struct nc_membership *membership = &receiver->membership;

	receiver->err = nc_membership_fail_waiting(membership);
	if (membership->status != NC_JOIN_NO_RESOLVER && !nc_ip_is_set(&membership->blamed.ip))
		receiver->call->result.reason = NEARCAST_NOT_FOUND;
}

static void check_progress(struct nc_receiver *receiver, uint64_t now_ns)
{
	const struct nc_membership *membership = &receiver->membership;
	const struct nc_call *call = receiver->call;
	bool current = nc_window_is_current(&receiver->window);
	bool sender_gone = receiver->announced_ns + call->timeout_ns / 2 < now_ns;

	if (receiver->progress_bytes != receiver->recovery.received_bytes) {
		receiver->progress_bytes = receiver->recovery.received_bytes;
		receiver->progress_ns = now_ns;
		receiver->reporter.news = true;
	} else if (current) {
		receiver->progress_ns = MAX(receiver->progress_ns, receiver->announced_ns);
	}
	if (!receiver->announced_ns && nc_membership_is_joined(membership) &&
	    !receiver->warned_deaf && now_ns > membership->status_since_ns + DEAF_NS) {
		receiver->warned_deaf = true;
		nc_call_notice(
			call,
			"joined, but nothing comes from the node's XDP; on a veth, run `ethtool -K INTERFACE gro on` here");
	}
	if (now_ns <
	    receiver->progress_ns + call->timeout_ns + (sender_gone ? 0 : receiver->reading_ns))
		return;
	if (receiver->started_ns)
		NC_RECEIVER_FAIL(receiver, ETIMEDOUT, "no progress for %g s: %s",
				 call->timeout_ns / 1e9,
				 sender_gone ? "the sender is gone or cut off"
					     : "the sender is there, but no repairs come");
	else if (call->options.timeout_ms && membership->answered && !receiver->err)
		fail_waiting(receiver);
}

static uint64_t sender_rtt_ns(const struct nc_membership *membership)
{
	return ((uint64_t)membership->rtt_us + ntohl(membership->place.root_rtt_us)) * NC_US;
}

/*
 * One that has no room for the live data must not hold a whole branch back. If the sender waits for
 * no consumer, it speaks for itself well before its room is used up.
 */
static bool may_be_summarized(const struct nc_receiver *receiver)
{
	uint64_t margin = receiver->no_wait ? NC_WINDOW_SEGMENTS / 2 : 0;

	return nc_membership_has_summaries(&receiver->membership) && receiver->recovery.live &&
	       receiver->phase != NC_RECEIVER_ARRIVING &&
	       nc_window_limit(&receiver->window) >= receiver->window.frontier.segment + margin;
}

/* The receiver's part in the stripes' trees, which goes on for a while after it has finished. */
static uint64_t keep_place(struct nc_receiver *receiver, uint64_t now_ns)
{
	uint64_t feeds_ns, summary_ns;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_stripe_flow *flow = &receiver->uplinks.feeds.feeds[stripe].flow;

		flow->packets = receiver->recovery.stripes[stripe].packets;
		flow->lost_packets = receiver->recovery.stripes[stripe].lost_packets;
	}
	nc_reporter_set_summarized(&receiver->reporter, may_be_summarized(receiver));
	nc_relay_run(&receiver->relay, now_ns);
	feeds_ns = nc_uplinks_run(&receiver->uplinks, now_ns);
	summary_ns = nc_summarizer_run(&receiver->summarizer, now_ns);
	return MIN(feeds_ns, summary_ns);
}

static bool hears_sender(const struct nc_receiver *receiver, uint64_t now_ns)
{
	return receiver->announced_ns && now_ns < receiver->announced_ns + HEARD_NS &&
	       !receiver->over;
}

/* Returns when the next report is due. The sender of a skipped transfer needs only the result. */
static uint64_t report(struct nc_receiver *receiver, uint64_t now_ns)
{
	if (receiver->skipping && (receiver->released || !hears_sender(receiver, now_ns)))
		return NC_NEVER;
	return nc_reporter_run(&receiver->reporter, now_ns);
}

/* Returns when more is due. */
static uint64_t do_due_work(struct nc_receiver *receiver)
{
	struct nc_membership *membership = &receiver->membership;
	uint64_t now_ns = nc_now_ns(), due_ns = NC_NEVER, pull_ns = NC_NEVER, report_ns, place_ns;
	struct nearcast_progress progress;

	deliver(receiver, now_ns);
	check_mtu(receiver);
	check_progress(receiver, now_ns);
	nc_live_state_review(receiver, now_ns);
	progress = (struct nearcast_progress){
		.started = receiver->started_ns,
		.bytes = receiver->delivery.so_far.sink.bytes,
		.total_bytes = receiver->delivery.so_far.sink.total_bytes,
		.sender_heard = receiver->started_ns ||
				(!receiver->skipping && hears_sender(receiver, now_ns)),
	};
	place_ns = keep_place(receiver, now_ns);
	receiver->err = receiver->err ?: nc_membership_renew(membership, progress.started, now_ns);
	receiver->err = receiver->err ?: nc_call_progress(receiver->call, &progress, now_ns);
	/* A repair through relays waits in each one's queue, and the patience allows for that. */
	receiver->recovery.path_rtt_ns =
		MAX(sender_rtt_ns(membership),
		    receiver->recovery.apart ? receiver->uplinks.feeds.patience_ns / 6 : 0);
	/* A sender with no node keeps no replicas, and its place has no node's ID. */
	if (receiver->started_ns && !receiver->stream && membership->place.path[0])
		pull_ns = nc_catchup_run(&receiver->catchup, now_ns);
	if (receiver->started_ns && membership->place.depth)
		due_ns = nc_nacks_send_due(&receiver->recovery, now_ns);
	report_ns = report(receiver, now_ns);
	due_ns = MIN(due_ns, nc_delivery_due_ns(&receiver->delivery));
	due_ns = MIN(due_ns, MIN(pull_ns, place_ns));
	return MIN(MIN(due_ns, report_ns), MIN(membership->requester.due_ns, now_ns + TICK_NS));
}

/* A wake-up and a send for each packet would cost a relay several times what a batch does. */
static uint64_t rest_ns(const struct nc_receiver *receiver)
{
	double bytes_per_s = receiver->summarizer.gain.bytes_per_s[0];
	double ns = REST_PACKETS * receiver->window.shape.packet_bytes * 1e9 / MAX(bytes_per_s, 1);

	return receiver->recovery.apart && ns < BULK_NS ? MIN(ns, MOST_REST_NS) : 0;
}

static void take_datagrams(struct nc_receiver *receiver)
{
	struct nc_channel *channel = &receiver->membership.channel;
	uint64_t packets = receiver->call->result.data_packets;

	for (int i = 0;
	     i < BATCHES_IN_A_GO && nc_channel_receive(channel, nc_receiver_on_datagram, receiver);
	     i++)
		;
	if (receiver->call->result.data_packets != packets)
		receiver->resting_until_ns = nc_now_ns() + rest_ns(receiver);
	nc_relay_serve(&receiver->relay);
}

static struct nc_wait wait_until(const struct nc_receiver *receiver, int event_fd,
				 uint64_t until_ns)
{
	bool resting = nc_now_ns() < receiver->resting_until_ns;

	return (struct nc_wait){
		.until_ns = resting ? MIN(until_ns, receiver->resting_until_ns) : until_ns,
		.event_fd = event_fd,
		.resting = resting,
	};
}

/* Keeps a receiver that has its result in the tree, until @until_ns or the end of its phase. */
static struct nc_wait linger(struct nc_receiver *receiver, uint64_t until_ns, uint64_t now_ns)
{
	struct nc_membership *membership = &receiver->membership;
	uint64_t place_ns = keep_place(receiver, now_ns);

	nc_membership_keep(membership, now_ns);
	until_ns = MIN(until_ns, receiver->phase_ends_ns);
	return wait_until(receiver, -1, MIN(MIN(until_ns, place_ns), membership->requester.due_ns));
}

static void fill_result(const struct nc_receiver *receiver)
{
	const struct nc_recovery *recovery = &receiver->recovery;
	struct nearcast_result *result = &receiver->call->result;
	struct nc_block_id root;

	if (result->transfer)
		result->receiver = be64toh(receiver->reporter.report.receiver);
	if (nc_delivery_root(&receiver->delivery, &root))
		nc_call_set_root(receiver->call, &root);
	result->bytes = receiver->delivery.so_far.sink.bytes;
	result->reused_bytes = receiver->delivery.so_far.sink.reused_bytes;
	result->files = receiver->delivery.so_far.sink.files;
	result->seconds = receiver->started_ns ? (nc_now_ns() - receiver->started_ns) / 1e9 : 0;
	result->recovery_ms =
		recovery->recovered ? recovery->recovery_us / 1e3 / recovery->recovered : 0;
	result->rtt_ms = sender_rtt_ns(&receiver->membership) / 1e6;
}

/* Each phase has a function like this one, which sets @wait or returns false if the phase is over.
 */
static bool receive(struct nc_receiver *receiver, struct nc_wait *wait)
{
	uint64_t due_ns;

	if (receiver->err)
		return false;
	due_ns = do_due_work(receiver);
	if (receiver->delivery.so_far.sink.whole) {
		receiver->err = 0;
		return false;
	}
	*wait = wait_until(receiver, receiver->has_output ? receiver->delivery.pool.event_fd : -1,
			   due_ns);
	return !receiver->err;
}

static void stop_receiving(struct nc_receiver *receiver)
{
	nc_catchup_stop(&receiver->catchup);
	if (receiver->has_output)
		nc_channel_unwatch(&receiver->membership.channel, receiver->delivery.pool.event_fd);
	/* After a failure, the sender's answer may yet say that the transfer is over. */
	nc_delivery_stop(&receiver->delivery);
	fill_result(receiver);
	/*
	 * A journal stays until the result is known, so that a restart keeps its place at the
	 * sender. Any other output is let go, as `on_arrival` may want to mount a device.
	 */
	if (receiver->delivery.err ||
	    (!receiver->err && !receiver->delivery.unpacker.journal.claim))
		nc_delivery_close(&receiver->delivery, false);
}

static void begin_arriving(struct nc_receiver *receiver)
{
	if (!receiver->call->options.on_arrival)
		return;
	receiver->err = nc_arrival_begin(&receiver->arrival, receiver->call);
	if (receiver->err)
		return;
	receiver->phase = NC_RECEIVER_ARRIVING;
	receiver->phase_ends_ns = NC_NEVER;
}

/* Neither the node nor the sender can end this phase. Each report shows a step of progress. */
static bool await_arrival(struct nc_receiver *receiver, struct nc_wait *wait)
{
	struct nc_arrival_job *arrival = &receiver->arrival;
	uint64_t now_ns = nc_now_ns(), report_ns;

	if (nc_arrival_has_returned(arrival) || nc_call_is_cancelled(receiver->call)) {
		nc_channel_unwatch(&receiver->membership.channel, arrival->pool.event_fd);
		receiver->err = nc_arrival_end(arrival, receiver->call);
		return false;
	}
	receiver->call->monitor.steps++;
	report_ns = receiver->released ? NC_NEVER : report(receiver, now_ns);
	*wait = linger(receiver, MIN(report_ns, now_ns + TICK_NS), now_ns);
	wait->event_fd = arrival->pool.event_fd;
	return true;
}

/* Whether the sender is to be told nothing, and so waits for a later call to take over. */
static bool leaves_quietly(const struct nc_receiver *receiver)
{
	const struct nc_call *call = receiver->call;

	if (receiver->phase == NC_RECEIVER_RECEIVING && receiver->skipping)
		return true;
	return call->options.may_return && receiver->err == -ECANCELED &&
	       nc_call_is_cancelled(call) &&
	       (receiver->phase == NC_RECEIVER_ARRIVING ||
		receiver->delivery.unpacker.journal.claim);
}

static void begin_telling(struct nc_receiver *receiver)
{
	const struct nc_address *offender = &receiver->uplinks.feeds.offender;

	receiver->released |= leaves_quietly(receiver);
	if (!receiver->err || receiver->phase == NC_RECEIVER_ARRIVING)
		nc_delivery_close(&receiver->delivery, false);
	nc_reporter_set_result(&receiver->reporter,
			       receiver->err ? nc_failure_text(receiver->call, receiver->err).text
					     : NULL);
	if (!receiver->err && offender->port)
		snprintf(receiver->reporter.report.reason, NC_REASON_BYTES,
			 "relay %s passed on altered data", nc_address_format(offender).text);
	receiver->phase = NC_RECEIVER_TELLING;
	receiver->phase_ends_ns =
		nc_now_ns() + LINGER_NS + MIN(128 * receiver->reporter.crowd_ns, MOST_LINGER_NS);
}

/* Repeats the result until the sender confirms it, even while the tree is being repaired. */
static bool tell_result(struct nc_receiver *receiver, struct nc_wait *wait)
{
	uint64_t now_ns = nc_now_ns();

	if (!receiver->window.transfer || receiver->released || now_ns >= receiver->phase_ends_ns ||
	    nc_membership_has_ended(&receiver->membership))
		return false;
	if (receiver->err == -ETIMEDOUT || nc_call_is_cancelled(receiver->call))
		receiver->phase_ends_ns = MIN(receiver->phase_ends_ns, now_ns + CANCELLED_NS);
	*wait = linger(receiver, nc_reporter_run(&receiver->reporter, now_ns), now_ns);
	return true;
}

/*
 * Two relays may each feed the other, so a stripe is let go as soon as no child takes it. That way
 * each tree empties from its leaves up.
 */
static bool serve_children(struct nc_receiver *receiver, struct nc_wait *wait)
{
	unsigned int stripes = nc_relay_stripes(&receiver->relay);
	uint64_t now_ns = nc_now_ns();

	if (receiver->over || !stripes || now_ns >= receiver->phase_ends_ns ||
	    nc_call_is_cancelled(receiver->call))
		return false;
	nc_feeds_end(&receiver->uplinks.feeds, ~stripes & NC_ALL_STRIPES);
	*wait = linger(receiver, NC_NEVER, now_ns);
	return true;
}

static bool step(void *state, struct nc_wait *wait)
{
	struct nc_receiver *receiver = state;

	take_datagrams(receiver);
	if (receiver->phase == NC_RECEIVER_RECEIVING) {
		if (receive(receiver, wait))
			return true;
		stop_receiving(receiver);
		if (!receiver->err)
			begin_arriving(receiver);
		if (receiver->phase == NC_RECEIVER_RECEIVING)
			begin_telling(receiver);
	}
	if (receiver->phase == NC_RECEIVER_ARRIVING) {
		if (await_arrival(receiver, wait))
			return true;
		begin_telling(receiver);
	}
	if (receiver->phase == NC_RECEIVER_TELLING) {
		if (tell_result(receiver, wait))
			return true;
		if (receiver->err)
			return false;
		receiver->phase = NC_RECEIVER_SERVING;
		receiver->phase_ends_ns = nc_now_ns() + SERVE_NS;
	}
	return serve_children(receiver, wait);
}

static bool is_lost_contact(int err)
{
	return err == -ETIMEDOUT || err == -ENOTCONN || err == -ECONNREFUSED ||
	       err == -EHOSTUNREACH || err == -ENETUNREACH;
}

static int close_receiver(void *state)
{
	struct nc_receiver *receiver = state;
	struct nearcast_result *result = &receiver->call->result;
	int err = receiver->err;

	if (!result->reason && !receiver->delivery.err && is_lost_contact(err))
		result->reason = NEARCAST_LOST_CONTACT;
	nc_relay_close(&receiver->relay);
	nc_feeds_end(&receiver->uplinks.feeds, NC_ALL_STRIPES);
	nc_membership_close(&receiver->membership);
	nc_merger_clear(&receiver->summarizer.merger);
	/* Even with no file begun, the journal has the ID that the sender is waiting for. */
	if (receiver->call->options.may_return && !receiver->over)
		nc_journal_close(&receiver->delivery.unpacker.journal, true);
	nc_delivery_close(&receiver->delivery, !receiver->over);
	nc_window_free(&receiver->window);
	free(receiver);
	return err;
}

static void *open_receiver(struct nc_call *call, struct nc_channel **channel)
{
	struct nc_receiver *receiver = calloc(1, sizeof(*receiver));
	const struct nearcast_options *options = &call->options;
	int err;

	if (!receiver) {
		nc_fail(&call->error, ENOMEM, "no memory to start with");
		return NULL;
	}
	receiver->call = call;
	receiver->window.end = NC_NEVER;
	receiver->recovery = (struct nc_recovery){
		.window = &receiver->window,
		.result = &call->result,
		.relays = &receiver->uplinks.feeds,
		.channel = &receiver->membership.channel,
		.nack = send_nack,
		.owner = &receiver->uplinks,
		.reorder_ns = MIN(call->options.reorder_us, NC_MAX_RTT_US) * NC_US ?: REORDER_NS,
		.fixed_retry_ns = MIN(call->options.retry_us, NC_MAX_RTT_US) * NC_US,
		.live = true,
	};
	receiver->catchup.channel = &receiver->membership.channel;
	receiver->catchup.window = &receiver->window;
	receiver->catchup.result = &call->result;
	receiver->summarizer.uplinks = receiver->relay.uplinks = &receiver->uplinks;
	receiver->summarizer.recovery = &receiver->recovery;
	receiver->summarizer.report = &receiver->reporter.report;
	receiver->relay.merger = &receiver->summarizer.merger;
	receiver->relay.window = &receiver->window;
	receiver->delivery.window = &receiver->window;
	receiver->delivery.on_bad = fetch_again;
	receiver->delivery.owner = receiver;
	receiver->delivery.call = call;
	err = options->host_name ? nc_host_name_check(options->host_name, &call->error) : 0;
	/* What an earlier call has written is in use, and is left alone until there is more. */
	if (!err && !options->skip_transfer && !options->skip_unfinished)
		err = nc_receiver_open_output(receiver);
	err = err ?: nc_membership_open(&receiver->membership, call, NC_ROLE_RECEIVER);
	nc_uplinks_init(&receiver->uplinks, &receiver->membership, call);
	receiver->err = err ?: nc_relay_open(&receiver->relay, call);
	if (!receiver->err && options->skip_unfinished) {
		call->result.transfer = options->skip_transfer;
		call->result.receiver = options->skip_receiver;
		begin_arriving(receiver);
	}
	if (receiver->err) {
		close_receiver(receiver);
		return NULL;
	}
	receiver->progress_ns = nc_now_ns();
	*channel = &receiver->membership.channel;
	(*channel)->place = nc_receiver_place;
	(*channel)->may_read_apart = true;
	return receiver;
}

static const struct nc_transfer_ops receiver_ops = { open_receiver, step, close_receiver };

struct nearcast_transfer *nearcast_recv_begin(const struct nearcast_options *options)
{
	return nc_transfer_begin(options, &receiver_ops);
}

struct nearcast_result *nearcast_recv(const struct nearcast_options *options)
{
	return nc_transfer_run(options, &receiver_ops);
}
