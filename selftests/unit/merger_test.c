/* When a merged summary goes up, and what it says of the branches below. */
#include "transport/relay/merger.h"

#include "unit/suite.h"

#define ROUND_US 10000

static struct nc_merger merger;
static struct nc_tally sent[NC_STRIPES];
static unsigned int sent_count;
static uint64_t now_ns;

static void begin(void)
{
	nc_merger_clear(&merger);
	merger.branch = 99;
	now_ns = 100 * NC_SEC;
}

/* Every summary crosses the wire, so that its encoding is tested too. */
static void on_tally(void *owner UNUSED, const struct nc_tally *tally)
{
	struct nc_message message = { .hdr = nc_header(NC_SUMMARY, NULL) }, parsed;

	nc_summary_write(&message, tally, now_ns);
	REQUIRE(nc_message_parse(&parsed, &message, nc_message_bytes(&message)));
	REQUIRE(sent_count < NC_STRIPES);
	sent[sent_count++] = nc_summary_read(&parsed, now_ns);
}

static unsigned int run(double after_ms)
{
	now_ns += after_ms * NC_MS;
	sent_count = 0;
	nc_merger_run(&merger, false, now_ns, on_tally, NULL);
	return sent_count;
}

/* Of one receiver whose ID is its branch's, which has just seen @round begin. */
static struct nc_tally tally_of(uint64_t branch, uint8_t round, uint32_t lost)
{
	struct nc_tally_view view = {
		{ round, round % NC_ROUND_TRIAL * ROUND_US, now_ns }, lost, 1000, 30
	};

	return (struct nc_tally){ .branch = branch,
				  .stripes = NC_ALL_STRIPES,
				  .receivers = 1,
				  .id_sum = branch,
				  .slowest = branch,
				  .done_segments = 2,
				  .buffer_bytes = 1 << 20,
				  .worst = view,
				  .typical = view };
}

static void take(struct nc_tally tally)
{
	nc_merger_take(&merger, tally.branch, &tally, now_ns);
}

static void take_round(uint64_t branches, uint8_t round)
{
	for (uint64_t branch = 1; branch <= branches; branch++)
		take(tally_of(branch, round, 0));
}

TEST(one_summary_goes_up_when_the_last_branch_has_told_of_a_round)
{
	uint64_t last_ns;

	begin();
	take_round(3, 1);
	CU_ASSERT_EQUAL(run(0), 1);
	take_round(2, 2);
	CU_ASSERT_EQUAL(run(4), 0);
	take(tally_of(3, 2, 0));
	last_ns = now_ns;
	REQUIRE(run(1) == 1);
	CU_ASSERT_EQUAL(run(1), 0);
	CU_ASSERT_EQUAL(sent->branch, 99);
	CU_ASSERT_EQUAL(sent->receivers, 3);
	CU_ASSERT_EQUAL(sent->id_sum, 1 + 2 + 3);
	CU_ASSERT_EQUAL(sent->fan_in, 3);
	CU_ASSERT_EQUAL(sent->worst.echo.round, 2);
	CU_ASSERT_EQUAL(sent->worst.echo.heard_ns, last_ns);
	CU_ASSERT_EQUAL(sent->typical.echo.heard_ns, last_ns - 4 * NC_MS);
}

TEST(the_worst_view_has_each_least_figure_and_the_typical_one_the_median)
{
	struct nc_tally slow, full, crowd;

	begin();
	slow = tally_of(1, 1, 0);
	slow.worst.kib_per_s = slow.typical.kib_per_s = 10;
	full = tally_of(2, 1, 0);
	full.done_segments = 1;
	full.buffer_bytes = 4096;
	full.worst.limit_segment = full.typical.limit_segment = 5;
	crowd = tally_of(3, 1, 0);
	crowd.receivers = 5;
	crowd.typical.kib_per_s = 2000;
	take(slow);
	take(full);
	take(crowd);
	REQUIRE(run(0) == 1);
	CU_ASSERT_EQUAL(sent->slowest, 1);
	CU_ASSERT_EQUAL(sent->worst.kib_per_s, 10);
	CU_ASSERT_EQUAL(sent->worst.limit_segment, 5);
	CU_ASSERT_EQUAL(sent->done_segments, 1);
	CU_ASSERT_EQUAL(sent->buffer_bytes, 4096);
	CU_ASSERT_EQUAL(sent->typical.kib_per_s, 2000);
	CU_ASSERT_EQUAL(sent->typical.limit_segment, 30);
}

TEST(losses_are_those_of_the_lossiest_branch_and_not_of_all)
{
	begin();
	for (uint32_t round = 0; round <= 100; round++) {
		for (uint32_t branch = 1; branch <= 10; branch++)
			take(tally_of(branch, round, (round + branch) / 10));
		run(10);
	}
	CU_ASSERT_EQUAL(sent->worst.lost_packets, 10);
	for (uint32_t branch = 1; branch <= 10; branch++)
		take(tally_of(branch, 101, branch == 5 ? 500 : 11));
	run(10);
	CU_ASSERT(sent->worst.lost_packets >= 490 && sent->worst.lost_packets <= 500);
}

TEST(a_silent_branch_holds_the_others_up_only_for_the_patience)
{
	unsigned int ms = 0;

	begin();
	take_round(3, 1);
	run(0);
	for (; sent->receivers == 3; ms += 10) {
		CU_ASSERT_EQUAL(sent->worst.echo.round, 1);
		take_round(2, 2);
		run(10);
	}
	CU_ASSERT_EQUAL(ms * NC_MS, NC_LEAST_PATIENCE_NS);
	CU_ASSERT_EQUAL(sent->worst.echo.round, 2);
}

TEST(one_that_leaves_stops_counting_at_once)
{
	begin();
	take_round(3, 1);
	run(0);
	take(tally_of(1, 2, 0));
	nc_merger_forget(&merger, 2, NC_ALL_STRIPES);
	take((struct nc_tally){ .branch = 3, .stripes = NC_ALL_STRIPES });
	REQUIRE(run(0) == 1);
	CU_ASSERT_EQUAL(sent->receivers, 1);
	nc_merger_forget(&merger, 1, NC_ALL_STRIPES);
	REQUIRE(run(0) == 1);
	CU_ASSERT_EQUAL(sent->receivers, 0);
	CU_ASSERT_EQUAL(run(1000), 0);
}

TEST(a_trial_waits_only_for_the_typical_branch)
{
	begin();
	take_round(3, 1);
	run(0);
	take_round(2, 2 | NC_ROUND_TRIAL);
	REQUIRE(run(1) == 1);
	CU_ASSERT_EQUAL(sent->worst.echo.round, 1);
	CU_ASSERT_EQUAL(sent->typical.echo.round, 2 | NC_ROUND_TRIAL);
}

TEST(a_child_of_one_stripe_counts_in_that_stripe_alone)
{
	struct nc_tally half;

	begin();
	half = tally_of(2, 1, 0);
	half.stripes = 1 << 1;
	take(tally_of(1, 1, 0));
	take(half);
	REQUIRE(run(0) == 2);
	CU_ASSERT(sent[0].stripes == 1 << 0 && sent[0].receivers == 1);
	CU_ASSERT(sent[1].stripes == 1 << 1 && sent[1].receivers == 2);
}
