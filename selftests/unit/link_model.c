#include "unit/link_model.h"

#include <math.h>
#include <stdlib.h>

uint64_t model_queue_ns(const struct model_link *link, uint64_t now_ns)
{
	return MAX(link->free_ns, now_ns) - now_ns;
}

void model_send(struct model_flow *flow, uint64_t now_ns)
{
	struct model_link *link = flow->link;
	uint64_t packet_ns = NC_SEC / link->packets_per_s, wait_ns = model_queue_ns(link, now_ns);
	/* Without some chance in who gets the last place, flows lock into one phase. */
	bool full =
		wait_ns + rand_r(&flow->seed) % (2 * packet_ns) > link->queue_packets * packet_ns;

	if (!full)
		link->free_ns = now_ns + wait_ns + packet_ns;
	flow->packets[flow->sent++ % MODEL_PACKETS] = (struct model_packet){
		.sent_ns = now_ns,
		.due_ns = link->free_ns + link->rtt_ns,
		.lost = full || rand_r(&flow->seed) < flow->loss * RAND_MAX,
	};
}

void model_settle(struct model_flow *flow, uint64_t now_ns)
{
	for (; flow->settled < flow->sent; flow->settled++) {
		const struct model_packet *packet = &flow->packets[flow->settled % MODEL_PACKETS];

		if (packet->due_ns > now_ns)
			break;
		flow->lost += packet->lost;
		if (!packet->lost) {
			flow->echo_ns = packet->sent_ns;
			flow->echoed_ns = packet->due_ns;
		}
	}
}

uint64_t model_delivered(const struct model_flow *flow)
{
	return flow->settled - flow->lost;
}

static void cubic_begin_curve(struct model_tcp *tcp, double factor, uint64_t now_ns)
{
	tcp->peak = tcp->window;
	tcp->window = tcp->reno = MAX(factor * tcp->window, 2);
	tcp->peak_s = cbrt(MAX(tcp->peak - tcp->window, 0) / 0.4);
	tcp->backed_off_ns = now_ns;
	tcp->recovered_at = tcp->flow.sent;
}

static void cubic_grow(struct model_tcp *tcp, double acked, uint64_t now_ns)
{
	uint64_t rtt_ns = tcp->flow.echoed_ns - tcp->flow.echo_ns;
	double since_s = (double)(now_ns - tcp->backed_off_ns) / NC_SEC;

	tcp->least_rtt_ns = MIN(tcp->least_rtt_ns ?: rtt_ns, rtt_ns);
	if (!tcp->peak) {
		tcp->window += acked;
		/* HyStart. */
		if (rtt_ns > tcp->least_rtt_ns + MAX(tcp->least_rtt_ns / 8, 4 * NC_MS))
			cubic_begin_curve(tcp, 1, now_ns);
		return;
	}
	tcp->reno += 0.53 * acked / tcp->window;
	tcp->window = MAX(tcp->reno, tcp->peak + 0.4 * pow(since_s - tcp->peak_s, 3));
}

static void cubic_tick(struct model_tcp *tcp, uint64_t now_ns)
{
	struct model_flow *flow = &tcp->flow;
	uint64_t settled = flow->settled, lost = flow->lost;

	tcp->window = tcp->window ?: 10;
	model_settle(flow, now_ns);
	if (flow->lost > lost && flow->settled > tcp->recovered_at)
		cubic_begin_curve(tcp, 0.7, now_ns);
	else if (flow->settled > settled && flow->echoed_ns)
		cubic_grow(tcp, flow->settled - settled, now_ns);
	while (flow->sent - flow->settled < tcp->window)
		model_send(flow, now_ns);
}

/* Version 1, which takes no notice of loss. It knows the RTT, and starts for ten rounds. */
static void bbr_tick(struct model_tcp *tcp, uint64_t now_ns)
{
	static const double gains[] = { 1.25, 0.75, 1, 1, 1, 1, 1, 1 };
	struct model_flow *flow = &tcp->flow;
	double rtt_s = (double)flow->link->rtt_ns / NC_SEC, per_s = 10 / rtt_s;
	double gain = tcp->rounds < 10 ? 2.89 : gains[tcp->rounds % ARRAY_SIZE(gains)];

	model_settle(flow, now_ns);
	if (flow->settled > tcp->round_sent) {
		tcp->rates_per_s[tcp->rounds++ % ARRAY_SIZE(tcp->rates_per_s)] =
			(double)(model_delivered(flow) - tcp->round_delivered) * NC_SEC /
			(now_ns - tcp->round_ns);
		tcp->round_ns = now_ns;
		tcp->round_sent = flow->sent;
		tcp->round_delivered = model_delivered(flow);
	}
	for (size_t i = 0; i < ARRAY_SIZE(tcp->rates_per_s); i++)
		per_s = MAX(per_s, tcp->rates_per_s[i]);
	if (tcp->rounds >= 10 && !tcp->drained) {
		tcp->drained = flow->sent - flow->settled <= per_s * rtt_s;
		gain = 1 / 2.89;
	}
	tcp->paced_ns = MAX(tcp->paced_ns, now_ns - MODEL_TICK_NS);
	while (tcp->paced_ns <= now_ns && flow->sent - flow->settled < 2 * per_s * rtt_s) {
		model_send(flow, now_ns);
		tcp->paced_ns += NC_SEC / (gain * per_s);
	}
}

void model_tcp_tick(struct model_tcp *tcp, uint64_t now_ns)
{
	(tcp->bbr ? bbr_tick : cubic_tick)(tcp, now_ns);
}
