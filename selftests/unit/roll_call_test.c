/* How a sender tells, from summaries that name nobody, which of its receivers have gone. */
#include "transport/send/roll_call.h"

#include "unit/suite.h"

#define RECEIVERS  100
#define STEP_NS	   (20 * NC_MS)
#define TIMEOUT_NS (2 * NC_SEC)

static struct {
	struct nc_call call;
	struct nc_receiver_table receivers;
	struct nc_roll_call roll_call;
	uint64_t now_ns, called_ns, reports;
	double packets_per_s;
	bool dead[RECEIVERS], stuck[RECEIVERS];
} world;

static void report(uint64_t index)
{
	struct nc_message message = {
		.hdr.stamp_us = htonl(nc_stamp_us(world.now_ns)),
		.report = { .receiver = htobe64(1000 + index),
			    .known = true,
			    .summarized = true,
			    .received_bytes = htobe64(world.stuck[index] ? 0 : world.now_ns) },
	};

	nc_receiver_table_on_report(&world.receivers, &message, world.now_ns);
	world.reports++;
}

static void run(double seconds)
{
	for (uint64_t end_ns = world.now_ns + seconds * NC_SEC; world.now_ns < end_ns;) {
		uint64_t period_ns = world.roll_call.period_ns;
		bool called = period_ns && world.now_ns >= world.called_ns + period_ns;
		struct nc_census census = { .gaining = true };

		world.now_ns += STEP_NS;
		for (uint64_t i = 0; i < RECEIVERS; i++) {
			if (world.dead[i] || world.receivers.members[i]->dropped)
				continue;
			census.receivers++;
			census.id_sum += 1000 + i;
			census.gaining &= !world.stuck[i];
			if (called)
				report(i);
		}
		world.called_ns = called || !period_ns ? world.now_ns : world.called_ns;
		nc_roll_call_run(&world.roll_call, &world.receivers, &census, 1,
				 world.packets_per_s, world.now_ns);
		nc_receiver_table_expire(&world.receivers, 1, world.now_ns);
	}
}

static void begin(double packets_per_s)
{
	nc_receiver_table_free(&world.receivers);
	world = (typeof(world)){ .call.timeout_ns = TIMEOUT_NS,
				 .receivers.call = &world.call,
				 .now_ns = 100 * NC_SEC,
				 .packets_per_s = packets_per_s };
	for (uint64_t i = 0; i < RECEIVERS; i++)
		report(i);
	world.reports = 0;
}

TEST(while_all_are_counted_nobody_is_asked_and_nobody_times_out)
{
	begin(4000);
	run(60);
	CU_ASSERT_EQUAL(world.reports, 0);
	CU_ASSERT_EQUAL(world.receivers.running, RECEIVERS);
}

TEST(the_dead_are_found_and_dropped_and_then_the_roll_call_ends)
{
	static const double rates[] = { 0, 400,
					100000 }; /* the second makes a call outlast the timeout */

	for (size_t i = 0; i < ARRAY_SIZE(rates); i++) {
		begin(rates[i]);
		run(1);
		world.dead[7] = world.dead[42] = true;
		run(40);
		CU_ASSERT_EQUAL(world.receivers.running, RECEIVERS - 2);
		CU_ASSERT(world.receivers.members[7]->dropped &&
			  world.receivers.members[42]->dropped);
		CU_ASSERT_EQUAL(world.roll_call.period_ns, 0);
		CU_ASSERT(world.reports <= 4UL * RECEIVERS);
	}
}

TEST(one_that_comes_back_in_time_is_kept)
{
	/* The call begins after 0.6 s, three that it misses take 1.2 s, and the next one 0.4 s. */
	begin(0);
	world.call.timeout_ns = 3 * NC_SEC;
	run(1);
	world.dead[7] = true;
	run(1.9);
	CU_ASSERT(world.receivers.members[7]->absent);
	world.dead[7] = false;
	run(10);
	CU_ASSERT_EQUAL(world.receivers.running, RECEIVERS);
	CU_ASSERT_EQUAL(world.roll_call.period_ns, 0);
}

TEST(one_that_is_there_but_stuck_is_dropped_alone)
{
	begin(0);
	world.stuck[7] = true;
	run(10);
	CU_ASSERT_EQUAL(world.receivers.running, RECEIVERS - 1);
	CU_ASSERT_STRING_EQUAL(
		world.receivers.members[7]->reason,
		"it made no progress for 2 s; give the sender a longer --timeout to wait for it");
}
