#include "transport/recv/summarizer.h"

/* The merger's number for the receiver itself, beside those of its children. */
#define OWN_INPUT UINT32_MAX

void nc_summarizer_clear(struct nc_summarizer *summarizer)
{
	nc_merger_clear(&summarizer->merger);
	summarizer->merger.branch = nc_random_id();
	summarizer->heard = 0;
}

void nc_summarizer_on_packet(struct nc_summarizer *summarizer, const struct nc_hdr *hdr,
			     uint64_t arrived_ns)
{
	unsigned int stripes = nc_recovery_stripes_of(summarizer->recovery, hdr);
	struct nc_echo echo = { hdr->round, ntohl(hdr->stamp_us), arrived_ns };

	nc_for_each_bit(stripe, stripes) {
		struct nc_echo *last = &summarizer->echoes[stripe];

		if (!(summarizer->heard >> stripe & 1) ||
		    (echo.round != last->round && last->stamp_us - echo.stamp_us > NC_MAX_RTT_US))
			*last = echo;
	}
	summarizer->heard |= stripes;
}

/* A stripe that has stopped coming must not hold the sender up. */
static bool is_counted(const struct nc_summarizer *summarizer, unsigned int stripe, uint64_t now_ns)
{
	const struct nc_feeds *feeds = &summarizer->uplinks->feeds;

	return summarizer->report->summarized && summarizer->heard >> stripe & 1 &&
	       summarizer->report->outcome == NC_OUTCOME_RUNNING &&
	       now_ns < feeds->feeds[stripe].flow.heard_ns + feeds->patience_ns;
}

/* The child of a slow relay gains little, but its other stripe shows that it is not slow itself. */
static double proven_bytes_per_s(const struct nc_summarizer *summarizer)
{
	double most = nc_gain_lately(&summarizer->gain);

	for (int stripe = 0; nc_uplinks_are_apart(summarizer->uplinks) && stripe < NC_STRIPES;
	     stripe++)
		most = MAX(most, nc_gain_lately(&summarizer->stripe_gains[stripe]));
	return most;
}

static void measure_gains(struct nc_summarizer *summarizer, uint64_t now_ns)
{
	const struct nc_recovery *recovery = summarizer->recovery;
	uint64_t bytes = NC_STRIPES * recovery->window->shape.packet_bytes;

	if (!summarizer->report->summarized) {
		summarizer->gain = (struct nc_gain){};
		memset(summarizer->stripe_gains, 0, sizeof(summarizer->stripe_gains));
	} else if (now_ns >= summarizer->gain.measured_ns + nc_gain_period_ns(summarizer->rtt_ns)) {
		nc_gain_measure(&summarizer->gain, recovery->received_bytes, now_ns);
		for (int stripe = 0; stripe < NC_STRIPES; stripe++)
			nc_gain_measure(&summarizer->stripe_gains[stripe],
					recovery->stripes[stripe].packets * bytes, now_ns);
	}
}

struct nc_tally nc_summarizer_own_tally(const struct nc_summarizer *summarizer,
					unsigned int stripes, uint64_t now_ns)
{
	const struct nc_recovery *recovery = summarizer->recovery;
	const struct nc_report *report = summarizer->report;
	unsigned int first = __builtin_ctz(stripes);
	struct nc_tally tally = {
		.branch = summarizer->merger.branch,
		.stripes = stripes,
		.receivers = is_counted(summarizer, first, now_ns),
		.id_sum = be64toh(report->receiver),
		.slowest = report->receiver,
		.done_segments = nc_window_done_count(recovery->window),
		.buffer_bytes = ntohl(report->buffer_bytes),
		.patience_ns = summarizer->uplinks->feeds.patience_ns,
		.worst.echo = summarizer->echoes[first],
		.worst.limit_segment = nc_window_limit(recovery->window),
		.shared_link = recovery->apart ||
			       summarizer->uplinks->membership->join.lan == NC_LAN_HEARD,
		.holdings = summarizer->holdings,
	};
	uint64_t lost = 0;

	nc_for_each_bit(stripe, stripes)
		lost += recovery->stripes[stripe].lost_packets;
	tally.worst.lost_packets = lost * NC_STRIPES / __builtin_popcount(stripes);
	tally.typical = tally.worst;
	tally.worst.kib_per_s = MIN(proven_bytes_per_s(summarizer) / 1024, NC_RATE_UNKNOWN);
	tally.typical.kib_per_s = MIN(summarizer->gain.bytes_per_s[0] / 1024, NC_RATE_UNKNOWN);
	return tally;
}

uint64_t nc_summarizer_run(struct nc_summarizer *summarizer, uint64_t now_ns)
{
	struct nc_uplinks *uplinks = summarizer->uplinks;
	bool apart = nc_uplinks_are_apart(uplinks);

	if (!summarizer->heard || !nc_membership_has_summaries(uplinks->membership))
		return NC_NEVER;
	measure_gains(summarizer, now_ns);
	for (int stripe = 0; stripe < (apart ? NC_STRIPES : 1); stripe++) {
		struct nc_tally own = nc_summarizer_own_tally(
			summarizer, apart ? 1 << stripe : NC_ALL_STRIPES, now_ns);

		nc_merger_take(&summarizer->merger, OWN_INPUT, &own, now_ns);
	}
	return nc_merger_run(&summarizer->merger, apart, now_ns, nc_uplinks_tell, uplinks);
}
