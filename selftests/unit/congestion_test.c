/* One path's window, on a modelled link. Times are the model's. */
#include "policy/congestion.h"

#include <string.h>

#include "unit/link_model.h"
#include "unit/suite.h"

#define SEEDS 3

static struct {
	uint64_t now_ns, reported_ns, paced_ns, echo_ns;
	struct model_link link;
	struct model_flow flow;
	struct model_tcp tcp;
	struct nc_congestion path;
	uint32_t backlog_packets; /* if it is a merged branch's */
} world;

enum flows {
	OURS = 1,
	TCP = 2,
	BOTH = 3
};

/* Of the link's capacity, or for `loss` of what we sent. */
struct shares {
	double ours, tcp, loss;
};

static void begin(double mbit, unsigned int rtt_ms, unsigned int queue, double loss,
		  unsigned int seed)
{
	memset(&world, 0, sizeof(world));
	world.now_ns = NC_SEC;
	world.link = (struct model_link){ mbit / 100 * MODEL_100_MBIT, queue, rtt_ms * NC_MS, 0 };
	world.flow.link = world.tcp.flow.link = &world.link;
	world.flow.loss = loss;
	world.flow.seed = seed;
	world.tcp.flow.seed = ~seed;
}

static void report(void)
{
	const struct model_flow *flow = &world.flow;
	struct nc_feedback feedback = { world.now_ns, flow->sent, flow->settled, flow->lost, 0 };

	if (flow->echo_ns != world.echo_ns)
		feedback.rtt_ns = flow->echoed_ns - flow->echo_ns;
	if (!world.reported_ns) {
		feedback.rtt_ns = world.link.rtt_ns + model_queue_ns(&world.link, world.now_ns);
		nc_congestion_init(&world.path, &feedback);
	}
	world.path.backlog.packets = world.backlog_packets;
	nc_congestion_update(&world.path, &feedback);
	world.echo_ns = flow->echo_ns;
	world.reported_ns = world.now_ns;
}

static void tick(void)
{
	model_settle(&world.flow, world.now_ns);
	if (world.now_ns >= world.reported_ns + world.link.rtt_ns / 8)
		report();
	world.paced_ns = MAX(world.paced_ns, world.now_ns - MODEL_TICK_NS);
	while (world.paced_ns <= world.now_ns &&
	       world.flow.sent - world.path.last.settled < nc_congestion_window(&world.path)) {
		model_send(&world.flow, world.now_ns);
		world.paced_ns += NC_SEC / nc_congestion_packets_per_s(&world.path);
	}
}

static struct shares run(enum flows flows, double seconds)
{
	uint64_t ours = model_delivered(&world.flow), tcp = model_delivered(&world.tcp.flow);
	uint64_t lost = world.flow.lost, end_ns = world.now_ns + seconds * NC_SEC;
	double capacity = seconds * world.link.packets_per_s;

	for (; world.now_ns < end_ns; world.now_ns += MODEL_TICK_NS) {
		if (flows & OURS)
			tick();
		if (flows & TCP)
			model_tcp_tick(&world.tcp, world.now_ns);
	}
	ours = model_delivered(&world.flow) - ours;
	lost = world.flow.lost - lost;
	return (struct shares){ ours / capacity,
				(model_delivered(&world.tcp.flow) - tcp) / capacity,
				(double)lost / MAX(ours + lost, 1) };
}

/* 100 Mbit/s and 40 ms, with each queue and seed in turn. Returns false after the last. */
static bool begin_case(unsigned int number, double loss)
{
	static const unsigned int queues[] = { 100, 335, 1000 };

	if (number / SEEDS == ARRAY_SIZE(queues))
		return false;
	begin(100, 40, queues[number / SEEDS], loss, 1 + number % SEEDS);
	return true;
}

TEST(a_short_transfer_fills_the_link_and_loses_little)
{
	for (unsigned int n = 0; begin_case(n, 0); n++) {
		struct shares shares;

		shares = run(OURS, 6);
		CU_ASSERT(shares.ours > 0.92);
		CU_ASSERT(shares.loss < 0.02);
	}
}

TEST(random_loss_costs_only_the_lost_packets)
{
	static const double losses[] = { 0.001, 0.02, 0.05, 0.2 };

	for (size_t i = 0; i < ARRAY_SIZE(losses); i++) {
		for (unsigned int n = 0; begin_case(n, losses[i]); n++)
			CU_ASSERT(run(OURS, 10).ours > 0.88 * (1 - losses[i]));
	}
}

TEST(random_loss_that_sets_in_later_is_learned)
{
	for (unsigned int n = 0; begin_case(n, 0); n++) {
		run(OURS, 5);
		world.flow.loss = 0.1;
		run(OURS, 10);
		CU_ASSERT(run(OURS, 10).ours > 0.75);
	}
}

TEST(a_deep_queue_stays_nearly_empty)
{
	begin(100, 40, 1000, 0, 1);
	run(OURS, 2);
	for (int i = 0; i < 300; i++) {
		run(OURS, 0.1);
		CU_ASSERT(model_queue_ns(&world.link, world.now_ns) < 15 * NC_MS);
	}
}

TEST(overflows_of_a_queue_too_short_to_show_are_not_taken_for_random_loss)
{
	static const unsigned int rtts_ms[] = { 2, 40 };

	for (size_t i = 0; i < ARRAY_SIZE(rtts_ms); i++) {
		struct shares shares;

		begin(100, rtts_ms[i], 10, 0, 1);
		shares = run(OURS, 30);
		CU_ASSERT(shares.ours > 0.8);
		CU_ASSERT(shares.loss < 0.06);
	}
}

static void share_with_tcp(bool bbr, enum flows first)
{
	for (unsigned int n = 0; begin_case(n, n % SEEDS ? 0 : 0.02); n++) {
		struct shares shares;

		world.tcp.bbr = bbr;
		run(first, 3);
		shares = run(BOTH, 20);
		CU_ASSERT(shares.tcp > 0.25);
		CU_ASSERT(shares.ours > (bbr ? 0.15 : 0.25));
	}
}

TEST(cubic_keeps_a_quarter_whichever_starts_first)
{
	share_with_tcp(false, OURS);
	share_with_tcp(false, TCP);
}

TEST(bbr_keeps_a_quarter_whichever_starts_first)
{
	share_with_tcp(true, OURS);
	share_with_tcp(true, TCP);
}

TEST(the_window_follows_the_capacity_down_and_up)
{
	for (unsigned int n = 0; begin_case(n, 0); n++) {
		struct shares shares;

		run(OURS, 3);
		world.link.packets_per_s /= 10;
		run(OURS, 5);
		shares = run(OURS, 10);
		CU_ASSERT(shares.ours > 0.9);
		CU_ASSERT(shares.loss < 0.05);
		world.link.packets_per_s *= 40;
		run(OURS, 20);
		CU_ASSERT(run(OURS, 5).ours > 0.85);
	}
}

TEST(a_window_that_is_not_used_does_not_grow)
{
	struct nc_feedback feedback = { .now_ns = NC_SEC, .rtt_ns = 10 * NC_MS };
	struct nc_congestion path;
	uint64_t first;

	nc_congestion_init(&path, &feedback);
	first = nc_congestion_window(&path);
	for (int i = 0; i < 1000; i++) {
		feedback.now_ns += feedback.rtt_ns;
		feedback.settled = feedback.sent += 2;
		nc_congestion_update(&path, &feedback);
	}
	CU_ASSERT_EQUAL(nc_congestion_window(&path), first);
}

TEST(a_path_that_loses_everything_ends_at_the_least_window)
{
	begin(100, 40, 100, 0, 1);
	run(OURS, 3);
	world.flow.loss = 1;
	run(OURS, 5);
	CU_ASSERT(nc_congestion_window(&world.path) >= 4);
	CU_ASSERT(nc_congestion_window(&world.path) < 16);
}

#define BACKLOG 176 /* of twelve receivers */

static double queued_packets(void)
{
	return model_queue_ns(&world.link, world.now_ns) * world.link.packets_per_s / NC_SEC;
}

TEST(a_merged_branch_fills_its_link_whatever_its_hops_lose)
{
	static const double losses[] = { 0, 0.02, 0.1, 0.3 };

	for (size_t i = 0; i < ARRAY_SIZE(losses) * SEEDS; i++) {
		double loss = losses[i / SEEDS];

		begin(100, 80, 400, loss, i);
		world.backlog_packets = BACKLOG;
		run(OURS, 4);
		CU_ASSERT(run(OURS, 10).ours > 0.95 * (1 - loss));
	}
}

TEST(its_backlog_does_not_creep_up_a_deep_queue)
{
	begin(100, 5, 10000, 0, 1);
	world.backlog_packets = BACKLOG;
	for (int i = 0; i < 10; i++) {
		CU_ASSERT(run(OURS, 21).ours > 0.97);
		CU_ASSERT(queued_packets() < 1.5 * BACKLOG);
	}
}

TEST(it_learns_that_a_queue_holds_less_than_its_backlog)
{
	static const unsigned int queues[] = { 20, 60 }, rtts_ms[] = { 2, 40 };

	for (size_t i = 0; i < 4; i++) {
		struct shares shares;

		begin(100, rtts_ms[i % 2], queues[i / 2], 0, 1);
		world.backlog_packets = BACKLOG;
		run(OURS, 3);
		shares = run(OURS, 20);
		CU_ASSERT(shares.ours > 0.85 && shares.loss < 0.02);
	}
}

TEST(it_leaves_tcp_a_share)
{
	static const unsigned int queues[] = { 100, 400, 1000 };

	for (size_t i = 0; i < 2 * ARRAY_SIZE(queues); i++) {
		struct shares shares;

		begin(100, 40, queues[i / 2], 0, 1);
		world.backlog_packets = BACKLOG;
		world.tcp.bbr = i % 2;
		run(OURS, 3);
		shares = run(BOTH, 30);
		CU_ASSERT(shares.ours > 0.1 && shares.tcp > 0.1);
	}
}
