/* When a member blames the sibling that feeds it, and when it must not. */
#include "transport/relay/feeds.h"

#include "unit/suite.h"

#define STEP_NS	     (10 * NC_MS)
#define STEP_PACKETS 20

static struct {
	struct nc_feeds feeds;
	struct nc_join_ack place;
	struct nc_message joins[NC_STRIPES]; /* unanswered */
	uint64_t now_ns;

	bool node_answers, sibling_answers;
	uint8_t starved;
	double passed[NC_STRIPES]; /* the share of each stripe that comes; below 0 for nothing */
	uint32_t lag_us;	   /* of stripe 0 */
} world;

static void on_send(void *owner UNUSED, unsigned int stripe, const struct nc_message *message)
{
	world.joins[stripe] = *message;
}

static void ignore(void *owner UNUSED, unsigned int stripe UNUSED)
{
}

static void step(void)
{
	world.now_ns += STEP_NS;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_stripe_flow *flow = &world.feeds.feeds[stripe].flow;
		struct nc_message ack;

		if (world.passed[stripe] >= 0) {
			flow->heard_ns = world.now_ns;
			flow->stamp_us = nc_stamp_us(world.now_ns) - (stripe ? 0 : world.lag_us);
			flow->packets += STEP_PACKETS * world.passed[stripe];
			flow->lost_packets += STEP_PACKETS * (1 - world.passed[stripe]);
		}
		if (world.joins[stripe].hdr.type != NC_JOIN || (!stripe && !world.sibling_answers))
			continue;
		nc_message_reply(&ack, NC_JOIN_ACK, &world.joins[stripe].hdr, sizeof(ack.join_ack));
		ack.join_ack.starved = world.starved;
		world.joins[stripe].hdr.type = 0;
		CU_ASSERT(nc_feeds_on_answer(&world.feeds, &ack, world.now_ns));
	}
	nc_feeds_run(&world.feeds, world.now_ns);
	if (world.feeds.needs_node && world.node_answers)
		nc_feeds_follow(&world.feeds, &world.place, world.now_ns);
	world.feeds.needs_node = false;
}

/* Returns the stripes that have been blamed within that time. */
static unsigned int run(unsigned int ms)
{
	unsigned int failed = 0;

	for (uint64_t end_ns = world.now_ns + ms * NC_MS; world.now_ns < end_ns;) {
		step();
		failed |= world.feeds.failed;
	}
	return failed;
}

/* Both stripes have been flowing from siblings for a while. */
static void begin(void)
{
	static const struct nc_feeds_ops ops = { on_send, ignore, ignore };
	static const struct nc_gumsid gumsid;

	world = (typeof(world)){ .now_ns = 100 * NC_SEC,
				 .node_answers = true,
				 .sibling_answers = true,
				 .passed = { 1, 1 },
				 .place.plan = 1 };
	nc_feeds_init(&world.feeds, &ops, NULL, &gumsid, "g", NC_ROLE_RECEIVER);
	for (uint32_t stripe = 0; stripe < NC_STRIPES; stripe++)
		world.place.parents[stripe] =
			(struct nc_address){ nc_ip_from_v4(htonl(0x0a000002 + stripe)), htons(4000),
					     0 };
	nc_feeds_follow(&world.feeds, &world.place, world.now_ns);
	CU_ASSERT_EQUAL(run(3000), 0);
	CU_ASSERT_EQUAL(nc_feeds_starved(&world.feeds, world.now_ns), 0);
}

TEST(a_silent_sibling_is_blamed_after_the_patience_and_not_before)
{
	begin();
	world.passed[0] = -1;
	world.sibling_answers = false;
	CU_ASSERT_EQUAL(run(450), 0);
	CU_ASSERT_EQUAL(nc_feeds_starved(&world.feeds, world.now_ns), 1 << 0);
	CU_ASSERT_EQUAL(run(150), 1 << 0);
}

TEST(one_that_is_starved_itself_is_not_blamed)
{
	begin();
	world.passed[0] = -1;
	world.starved = 1 << 0;
	CU_ASSERT_EQUAL(run(5000), 0);
	world.starved = 0;
	CU_ASSERT_EQUAL(run(1000), 1 << 0);
}

TEST(a_member_that_cannot_reach_its_node_either_blames_nobody)
{
	begin();
	world.passed[0] = -1;
	world.sibling_answers = world.node_answers = false;
	CU_ASSERT_EQUAL(run(5000), 0);
}

TEST(one_that_loses_much_is_blamed_unless_both_stripes_do)
{
	begin();
	world.passed[0] = world.passed[1] = 0.5;
	CU_ASSERT_EQUAL(run(3000), 0);
	CU_ASSERT_EQUAL(nc_feeds_starved(&world.feeds, world.now_ns), 0);
	world.passed[1] = 1;
	CU_ASSERT_EQUAL(run(3000), 1 << 0);
	CU_ASSERT_EQUAL(nc_feeds_starved(&world.feeds, world.now_ns), 1 << 0);
}

TEST(a_burst_of_loss_in_both_stripes_does_not_shield_a_slow_sibling)
{
	begin();
	world.passed[0] = world.passed[1] = 0.5;
	CU_ASSERT_EQUAL(run(200), 0);
	world.passed[1] = 1;
	CU_ASSERT_EQUAL(run(1100), 1 << 0);
}

TEST(heavy_loss_that_soon_ends_is_forgiven)
{
	begin();
	world.passed[0] = 0.5;
	CU_ASSERT_EQUAL(run(450), 0);
	world.passed[0] = 1;
	CU_ASSERT_EQUAL(run(3000), 0);
}

TEST(light_loss_and_a_little_lag_are_nobodys_fault_but_a_long_queue_is)
{
	begin();
	world.passed[0] = 0.8;
	world.lag_us = 100000;
	CU_ASSERT_EQUAL(run(3000), 0);
	world.passed[0] = 1;
	world.lag_us = 500000;
	CU_ASSERT_EQUAL(run(500), 1 << 0);
}

TEST(a_closed_port_is_blamed_at_once)
{
	begin();
	world.sibling_answers = false;
	world.feeds.feeds[0].closed = true;
	CU_ASSERT_EQUAL(run(10), 1 << 0);
}

TEST(one_whose_excuses_never_end_is_accused_unless_all_is_silent)
{
	struct nc_join join;

	begin();
	world.passed[0] = world.passed[1] = -1;
	world.starved = NC_ALL_STRIPES;
	CU_ASSERT_EQUAL(run(6000), 0);
	CU_ASSERT_EQUAL(world.feeds.accused, 0);
	world.passed[1] = 1;
	run(2500);
	CU_ASSERT_EQUAL(world.feeds.accused, 0);
	run(1000);
	nc_feeds_describe(&world.feeds, &join);
	CU_ASSERT(join.accused == 1 << 0 && join.withheld && !join.altered && !join.failed);
}

TEST(a_new_parent_is_not_accused_of_what_the_last_one_altered)
{
	struct nc_address first;

	begin();
	first = world.place.parents[1];
	nc_feeds_accuse(&world.feeds, 1, &first, world.now_ns);
	run(10);
	CU_ASSERT(world.feeds.accused == 1 << 1 && world.feeds.altered);
	world.place.parents[1].port++;
	nc_feeds_follow(&world.feeds, &world.place, world.now_ns);
	nc_feeds_accuse(&world.feeds, 1, &first, world.now_ns);
	run(10);
	CU_ASSERT(!world.feeds.accused && world.feeds.altered);
	run(1100);
	CU_ASSERT_FALSE(world.feeds.altered);
}
