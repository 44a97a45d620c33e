/*
 * A deterministic link for tests of congestion control: a drop-tail queue that drains at a rate,
 * then a delay, then seeded random loss. A textbook CUBIC or BBR flow can share it.
 */
#ifndef NC_SELFTESTS_LINK_MODEL_H
#define NC_SELFTESTS_LINK_MODEL_H

#include "util/base.h"

#define MODEL_TICK_NS  (100 * NC_US)
#define MODEL_PACKETS  32768 /* in flight, for one flow */
#define MODEL_100_MBIT 8333  /* packets a second */

struct model_link {
	double packets_per_s;
	unsigned int queue_packets;
	uint64_t rtt_ns;  /* without the queue */
	uint64_t free_ns; /* when the queue will be empty */
};

struct model_packet {
	uint64_t sent_ns, due_ns;
	bool lost;
};

/* One sender's packets on a link. It learns each one's fate a round trip later. */
struct model_flow {
	struct model_link *link;
	double loss;
	unsigned int seed;
	uint64_t sent, settled, lost;
	uint64_t echo_ns, echoed_ns; /* when the newest that arrived was sent, and was heard of */
	struct model_packet packets[MODEL_PACKETS];
};

struct model_tcp {
	struct model_flow flow;
	bool bbr;

	double rates_per_s[10]; /* BBR's, of the last round trips */
	bool drained;		/* the queue that its start made */
	uint64_t rounds, round_ns, round_sent, round_delivered, paced_ns;

	double window, peak, peak_s, reno;
	uint64_t backed_off_ns, recovered_at, least_rtt_ns;
};

void model_send(struct model_flow *flow, uint64_t now_ns);

/* Counts the packets whose fate is known by now. */
void model_settle(struct model_flow *flow, uint64_t now_ns);

uint64_t model_delivered(const struct model_flow *flow);
uint64_t model_queue_ns(const struct model_link *link, uint64_t now_ns);

/* Call it on every tick for which the flow runs. */
void model_tcp_tick(struct model_tcp *tcp, uint64_t now_ns);

#endif
