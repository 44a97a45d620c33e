/* A sender's pace and table of receivers, with each receiver behind a modelled link of its own. */
#include "transport/send/slow_receivers.h"

#include <string.h>

#include "wire/position.h"
#include "unit/link_model.h"
#include "unit/suite.h"

#define PACKET_BYTES 1400
#define RTT_NS	     (20 * NC_MS)
#define REPORT_NS    (3 * NC_MS)

struct host {
	struct model_link link;
	struct model_flow flow;
	struct nc_report report; /* the fields that do not follow from the flow */
};

static struct {
	uint64_t now_ns, paced_ns;
	double fixed_per_s;
	uint64_t own_repairs; /* that the sender is still to send */
	struct nc_call call;
	struct nc_receiver_table receivers;
	struct nc_branches branches;
	struct nc_pace pace;
	size_t count;
	struct host hosts[4];
} world;

static struct nc_member *member(size_t index)
{
	return world.receivers.members[index];
}

static void report(struct host *host)
{
	struct nc_message message = { .report = host->report };
	struct nc_member *from;

	message.hdr.stamp_us = htonl(nc_stamp_us(world.now_ns));
	message.report.received_bytes = htobe64(model_delivered(&host->flow) * PACKET_BYTES);
	message.report.lost_packets = htobe64(host->flow.lost);
	message.report.echo_us = htonl(nc_stamp_us(host->flow.echo_ns));
	message.report.held_us = htonl((world.now_ns - host->flow.echoed_ns) / NC_US);
	from = nc_receiver_table_on_report(&world.receivers, &message, world.now_ns);
	if (!from)
		return;
	nc_pace_on_report(&world.pace, from, &message.report, world.now_ns);
	host->report.known = true;
	host->report.repairs_only |= from->told_to_catch_up;
}

/* Its counters are zero, and it has just heard an ANNOUNCE. */
static void start_host(size_t index)
{
	struct host *host = &world.hosts[index];

	memset(&host->flow, 0, sizeof(host->flow));
	host->flow.link = &host->link;
	host->flow.seed = index;
	host->flow.echo_ns = world.now_ns - RTT_NS;
	host->flow.echoed_ns = world.now_ns;
	host->report = (struct nc_report){
		.receiver = index + 1,
		.limit_segment = htobe64(NC_WINDOW_SEGMENTS),
		.buffer_bytes = htonl(8 << 20),
	};
	report(host);
}

static void set_mbit(size_t index, double mbit)
{
	world.hosts[index].link.packets_per_s = mbit / 100 * MODEL_100_MBIT;
}

static void begin(size_t count)
{
	nc_receiver_table_free(&world.receivers);
	memset(&world, 0, sizeof(world));
	world.now_ns = 300 * NC_SEC;
	world.count = count;
	world.receivers.call = &world.call;
	for (size_t i = 0; i < count; i++) {
		world.hosts[i].link = (struct model_link){ MODEL_100_MBIT, 200, RTT_NS, 0 };
		start_host(i);
	}
}

static void send_what_is_allowed(void)
{
	struct nc_pace *pace = &world.pace;

	world.paced_ns = MAX(world.paced_ns, world.now_ns - MODEL_TICK_NS);
	while (pace->followed && world.paced_ns <= world.now_ns &&
	       pace->sent_packets < pace->limit_packets) {
		bool repair = world.own_repairs;

		for (size_t i = 0; i < world.count; i++) {
			if (!world.hosts[i].report.repairs_only)
				model_send(&world.hosts[i].flow, world.now_ns);
		}
		nc_pace_on_sent(pace, 1, world.now_ns);
		world.paced_ns += (1 + nc_pace_leave_room(pace, 1, repair)) * NC_SEC /
				  (world.fixed_per_s ?: pace->packets_per_s);
		world.own_repairs -= repair;
	}
}

/* Returns the sender's rate in Mbit/s. */
static double run(double seconds)
{
	uint64_t sent = world.pace.sent_packets, end_ns = world.now_ns + seconds * NC_SEC;

	for (; world.now_ns < end_ns; world.now_ns += MODEL_TICK_NS) {
		for (size_t i = 0; world.now_ns % REPORT_NS == 0 && i < world.count; i++) {
			model_settle(&world.hosts[i].flow, world.now_ns);
			report(&world.hosts[i]);
		}
		nc_pace_update(&world.pace, &world.receivers, &world.branches, 0, world.now_ns);
		nc_slow_receivers_review(&world.pace, &world.receivers, PACKET_BYTES, world.now_ns);
		send_what_is_allowed();
	}
	return (world.pace.sent_packets - sent) / seconds * 100 / MODEL_100_MBIT;
}

TEST(receivers_with_losses_of_their_own_do_not_slow_each_other)
{
	begin(4);
	for (size_t i = 0; i < world.count; i++)
		world.hosts[i].flow.loss = 0.02;
	CU_ASSERT(run(10) > 90);
	CU_ASSERT_EQUAL(world.pace.followed, 4);
}

/* Of three receivers on links of 100 Mbit/s, the first loses a fifth and the second a tenth. */
static void begin_lossy_at(double mbit)
{
	begin(3);
	world.pace.fixed_rate = true;
	world.fixed_per_s = mbit / 100 * MODEL_100_MBIT;
	world.hosts[0].flow.loss = 0.2;
	world.hosts[1].flow.loss = 0.1;
}

TEST(a_fixed_rate_covers_the_repairs_of_the_path_that_loses_most)
{
	begin_lossy_at(60);
	run(1);
	CU_ASSERT_DOUBLE_EQUAL(run(5), 60 / 1.2, 0.5);
	world.hosts[0].flow.loss = world.hosts[1].flow.loss = 0;
	run(0.1);
	CU_ASSERT_DOUBLE_EQUAL(run(1), 60, 0.1);
}

TEST(a_fixed_rate_is_not_charged_twice_for_the_senders_own_repairs)
{
	double mbit = 0;

	begin_lossy_at(60);
	run(1);
	for (int step = 0; step < 500; step++) {
		uint64_t lost = world.hosts[0].flow.lost;

		mbit += run(0.01) / 500;
		world.own_repairs += world.hosts[0].flow.lost - lost;
	}
	CU_ASSERT_DOUBLE_EQUAL(mbit, 60, 0.5);
}

TEST(a_fixed_rate_is_not_held_down_by_an_outage_that_is_over)
{
	begin_lossy_at(60);
	world.hosts[0].flow.loss = world.hosts[1].flow.loss = 0;
	run(1);
	world.hosts[0].flow.loss = 1;
	run(0.15);
	world.hosts[0].flow.loss = 0;
	run(0.5);
	CU_ASSERT_DOUBLE_EQUAL(run(1), 60, 0.1);
}

TEST(a_fixed_rate_leaves_a_slow_receiver_to_catch_up)
{
	begin_lossy_at(60);
	world.hosts[0].flow.loss = world.hosts[1].flow.loss = 0;
	set_mbit(0, 20);
	run(2);
	CU_ASSERT(member(0)->caught_up);
	CU_ASSERT_DOUBLE_EQUAL(run(1), 60, 0.1);
}

TEST(a_feed_that_waits_for_nobody_keeps_its_fixed_rate)
{
	begin_lossy_at(60);
	world.pace.no_wait = true;
	CU_ASSERT_DOUBLE_EQUAL(run(2), 60, 0.1);
}

TEST(the_sender_waits_for_a_receiver_that_is_a_little_slower)
{
	double mbit;

	begin(3);
	set_mbit(0, 70);
	mbit = run(20);
	CU_ASSERT(mbit > 60 && mbit < 75);
	CU_ASSERT_FALSE(member(0)->caught_up);
}

TEST(a_receiver_at_a_tenth_is_left_to_catch_up)
{
	for (size_t count = 2; count <= 4; count++) {
		begin(count);
		set_mbit(0, 10);
		CU_ASSERT(run(3) > 88);
		CU_ASSERT(member(0)->caught_up);
		CU_ASSERT_EQUAL(world.pace.followed, count - 1);
	}
}

TEST(a_trial_waits_for_a_receiver_whose_rate_is_measured_late)
{
	begin(2);
	set_mbit(0, 10);
	run(0.25);
	member(0)->gain = (struct nc_gain){}; /* as when it is not followed for a moment */
	CU_ASSERT(run(3) > 88);
	CU_ASSERT(member(0)->caught_up);
}

TEST(a_receiver_that_slows_down_later_is_left_too)
{
	begin(2);
	run(2);
	set_mbit(0, 10);
	CU_ASSERT(run(5) > 86);
	CU_ASSERT(member(0)->caught_up);
	CU_ASSERT_FALSE(member(1)->caught_up);
}

/*
 * The sender speeds up tenfold after a second. A branch of six has a worst receiver that takes at
 * most @most_per_s packets, and whose summaries take @delay_ns. Returns whether it is found slow.
 */
static bool worst_is_found_slow(double most_per_s, uint64_t delay_ns)
{
	const double slow_per_s = 200, fast_per_s = 2000;
	struct nc_branch branch = {}, *list = &branch;
	struct nc_branches branches = { &list, 1 };
	uint64_t fast_ns;

	begin(1);
	world.hosts[0].report.summarized = true;
	report(&world.hosts[0]);
	fast_ns = world.now_ns + NC_SEC;
	for (; world.now_ns < fast_ns + 3 * NC_SEC; world.now_ns += 10 * NC_MS) {
		uint64_t now_ns = world.now_ns, made_ns = now_ns - delay_ns;
		double sent_per_s = now_ns < fast_ns ? slow_per_s : fast_per_s;
		bool measured_fast = made_ns >= fast_ns + nc_gain_period_ns(RTT_NS);
		double worst_per_s = MIN(measured_fast ? fast_per_s : slow_per_s, most_per_s);

		nc_pace_on_sent(&world.pace, sent_per_s / 100, now_ns);
		branch.heard_ns = now_ns;
		branch.tally = (struct nc_tally){
			.stripes = NC_ALL_STRIPES,
			.receivers = 6,
			.slowest = member(0)->id,
			.worst.echo = { 0, nc_stamp_us(made_ns - RTT_NS), made_ns },
			.worst.kib_per_s = worst_per_s * PACKET_BYTES / 1024,
			.typical.echo = { 0, nc_stamp_us(now_ns - RTT_NS), now_ns },
			.typical.kib_per_s = sent_per_s * PACKET_BYTES / 1024,
		};
		nc_pace_on_summary(&world.pace, &branch);
		nc_pace_update(&world.pace, &world.receivers, &branches, 0, now_ns);
		nc_slow_receivers_review(&world.pace, &world.receivers, PACKET_BYTES, now_ns);
	}
	return member(0)->caught_up;
}

TEST(a_late_summary_is_judged_by_what_was_sent_in_its_time)
{
	for (uint64_t delay_ns = 0; delay_ns <= 1500 * NC_MS; delay_ns += 250 * NC_MS) {
		CU_ASSERT_FALSE(worst_is_found_slow(INFINITY, delay_ns));
		CU_ASSERT(worst_is_found_slow(200, delay_ns));
	}
}

TEST(equal_receivers_are_tried_only_at_the_start)
{
	uint64_t first_ns;

	begin(4);
	run(1);
	first_ns = world.pace.last_trial_ns;
	run(20);
	CU_ASSERT_EQUAL(world.pace.last_trial_ns, first_ns);
}

TEST(a_silent_receiver_holds_the_others_only_briefly)
{
	begin(2);
	run(1);
	world.count = 1;
	run(2);
	CU_ASSERT(run(2) > 85);
}

TEST(a_restarted_receiver_starts_its_path_afresh)
{
	begin(1);
	world.hosts[0].flow.loss = 0.05;
	run(3);
	world.now_ns += NC_SEC;
	start_host(0);
	CU_ASSERT_EQUAL(world.receivers.count, 1);
	CU_ASSERT_EQUAL(world.receivers.running, 1);
	CU_ASSERT_EQUAL(member(0)->path.congestion.last.lost, 0);
	CU_ASSERT(nc_congestion_window(&member(0)->path.congestion) <= 32);
	CU_ASSERT(run(3) > 85);
}

TEST(a_receiver_that_failed_or_was_dropped_is_readmitted_only_after_a_restart)
{
	for (int dropped = 0; dropped <= 1; dropped++) {
		begin(2);
		run(1);
		if (dropped)
			nc_receiver_table_drop(&world.receivers, member(0), world.now_ns, NULL,
					       "it was silent");
		else
			world.hosts[0].report.outcome = NC_OUTCOME_FAILED;
		run(0.1);
		CU_ASSERT_EQUAL(world.receivers.running, 1);
		start_host(0);
		run(0.1);
		CU_ASSERT_EQUAL(world.receivers.running, 2);
		CU_ASSERT_EQUAL(world.pace.followed, 2);
		CU_ASSERT_STRING_EQUAL(member(0)->reason, "");
	}
}

TEST(a_stream_drops_a_receiver_only_for_keeping_others_waiting)
{
	begin(2);
	run(0.1);
	nc_slow_receivers_on_stall(&world.receivers, 0, 60 * NC_SEC, world.now_ns);
	member(1)->done_segments = NC_WINDOW_SEGMENTS;
	nc_slow_receivers_on_stall(&world.receivers, 0, 2 * NC_SEC, world.now_ns);
	CU_ASSERT_EQUAL(world.receivers.running, 2);
	nc_slow_receivers_on_stall(&world.receivers, 0, 2 * NC_SEC, world.now_ns);
	CU_ASSERT(member(0)->dropped);
	CU_ASSERT_EQUAL(member(1)->outcome, NC_OUTCOME_RUNNING);
}
