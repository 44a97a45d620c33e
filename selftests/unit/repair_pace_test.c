/* How a node spreads its repairs over a port's virtual queue. */
#include "policy/repair_pace.h"

#include "unit/suite.h"

#define NOW_NS NC_SEC

/* 100 frames of 1000 bytes at 8 Mbit/s, of which @frames are taken. */
static struct nc_port_queue queue_with(uint64_t frames)
{
	return (struct nc_port_queue){ .full_ns = 100 * NC_MS,
				       .ps_per_byte = 1000000,
				       .empty_ns = NOW_NS + frames * NC_MS };
}

TEST(repairs_wait_only_above_three_quarters_of_a_known_queue)
{
	struct nc_port_queue roomy = queue_with(74), full = queue_with(75), unknown = {};

	CU_ASSERT_EQUAL(nc_repair_pace_wait(&roomy, NOW_NS + NC_MS, NOW_NS), 0);
	CU_ASSERT_EQUAL(nc_repair_pace_wait(&full, NOW_NS + NC_MS, NOW_NS), NC_MS);
	CU_ASSERT_EQUAL(nc_repair_pace_wait(&full, NOW_NS - 1, NOW_NS), 0);
	CU_ASSERT_EQUAL(nc_repair_pace_wait(&unknown, NOW_NS + NC_MS, NOW_NS), 0);
}

TEST(repairs_get_two_thirds_of_the_rate_however_they_are_timed)
{
	struct nc_port_queue queue = queue_with(100);
	uint64_t gap_ns = 1500 * NC_US;

	CU_ASSERT_EQUAL(nc_repair_pace_next(&queue, NOW_NS, 1000, NOW_NS), NOW_NS + gap_ns);
	/* A timer that is a little late loses nothing, and a long pause earns no burst. */
	CU_ASSERT_EQUAL(nc_repair_pace_next(&queue, NOW_NS - NC_US, 1000, NOW_NS),
			NOW_NS - NC_US + gap_ns);
	CU_ASSERT_EQUAL(nc_repair_pace_next(&queue, 0, 1000, NOW_NS),
			NOW_NS - NC_REPAIR_SLACK_NS + gap_ns);
	/* What went at once, while there was room, does not hold up the rest. */
	CU_ASSERT_EQUAL(nc_repair_pace_next(&queue, NOW_NS + gap_ns, 1000, NOW_NS),
			NOW_NS + gap_ns);
}
