#include "transport/relay/merger.h"

#include <stdlib.h>

/*
 * The worst view counts the losses of the branch that loses most, and not the union of all, which
 * would grow with the receivers. Another branch takes over once it has lost this many more.
 */
#define LOSS_LEAD_PACKETS 8

/*
 * Returns when to send a summary even without a new round. A silent branch can hold a round up, and
 * the parent must not take this whole subtree for silent meanwhile.
 */
static uint64_t keep_alive_ns(const struct nc_merger *merger, const struct nc_merger_lane *lane)
{
	return lane->told_ns + nc_merger_patience_ns(merger) * 2 / 5;
}

void nc_merger_clear(struct nc_merger *merger)
{
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		free(merger->lanes[stripe].inputs);
	free(merger->scratch);
	*merger = (struct nc_merger){ .branch = merger->branch };
}

static bool grow(struct nc_merger *merger)
{
	uint32_t room = 2 * merger->room ?: 4;
	void *larger = room <= NC_MAX_RECEIVERS
			       ? reallocarray(merger->scratch, room, sizeof(*merger->scratch))
			       : NULL;

	if (!larger)
		return false;
	merger->scratch = larger;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_merger_lane *lane = &merger->lanes[stripe];

		larger = reallocarray(lane->inputs, room, sizeof(*lane->inputs));
		if (!larger)
			return false;
		lane->inputs = larger;
	}
	merger->room = room;
	return true;
}

static void withdraw(struct nc_merger_lane *lane, uint32_t at)
{
	lane->inputs[at] = lane->inputs[--lane->count];
}

bool nc_merger_take(struct nc_merger *merger, uint32_t child, const struct nc_tally *tally,
		    uint64_t now_ns)
{
	bool fresh = false;

	nc_for_each_bit(stripe, tally->stripes & NC_ALL_STRIPES) {
		struct nc_merger_lane *lane = &merger->lanes[stripe];
		struct nc_merger_input *input;
		uint32_t at = 0;

		while (at < lane->count && lane->inputs[at].tally.branch != tally->branch)
			at++;
		if (!tally->receivers && at < lane->count)
			withdraw(lane, at);
		if (!tally->receivers || (at == merger->room && !grow(merger)))
			continue;
		input = &lane->inputs[at];
		/*
		 * A branch's count for one stripe does not continue its count for all, so counting
		 * starts anew when its stripes change.
		 */
		if (at == lane->count || input->tally.stripes != tally->stripes) {
			input->worst_counted = tally->worst.lost_packets;
			input->typical_counted = tally->typical.lost_packets;
		}
		fresh |= at == lane->count;
		lane->count += at == lane->count;
		input->tally = *tally;
		input->child = child;
		input->heard_ns = now_ns;
		merger->patience_ns = tally->patience_ns;
	}
	return fresh;
}

void nc_merger_forget(struct nc_merger *merger, uint32_t child, unsigned int stripes)
{
	nc_for_each_bit(stripe, stripes & NC_ALL_STRIPES) {
		struct nc_merger_lane *lane = &merger->lanes[stripe];

		for (uint32_t at = lane->count; at--;) {
			if (lane->inputs[at].child == child)
				withdraw(lane, at);
		}
	}
}

static const struct nc_echo *last_echo(const struct nc_merger_lane *lane)
{
	const struct nc_echo *last = &lane->inputs->tally.worst.echo;

	for (uint32_t at = 1; at < lane->count; at++) {
		if (nc_echo_is_behind(&lane->inputs[at].tally.worst.echo, last))
			last = &lane->inputs[at].tally.worst.echo;
	}
	return last;
}

enum measure {
	BY_ECHO,
	BY_RATE,
	BY_ROOM,
};

/*
 * Ranks @view against @base; higher is better. For echoes, a later round outweighs any difference
 * in delay.
 */
static double score(const struct nc_tally_view *view, const struct nc_tally_view *base,
		    enum measure measure)
{
	double later_us = (int32_t)(view->echo.stamp_us - base->echo.stamp_us);
	double waited_us = (int64_t)(view->echo.heard_ns - base->echo.heard_ns) / 1e3;
	int rounds = (int8_t)((view->echo.round - base->echo.round) * 2) / 2;

	if (measure == BY_ECHO)
		return rounds * 1e9 + later_us - waited_us;
	return measure == BY_RATE ? view->kib_per_s : view->limit_segment;
}

static struct nc_merger_input *median_input(struct nc_merger *merger, struct nc_merger_lane *lane,
					    enum measure measure)
{
	for (uint32_t at = 0; at < lane->count; at++) {
		const struct nc_tally *tally = &lane->inputs[at].tally;

		merger->scratch[at] =
			(struct nc_weighted){ score(&tally->typical, &lane->inputs->tally.typical,
						    measure),
					      tally->receivers, at };
	}
	return &lane->inputs[nc_median(merger->scratch, lane->count)->index];
}

/*
 * Returns the echo that the sender waits for: the typical receiver's in a trial round, and
 * otherwise that of the receiver furthest behind.
 */
static const struct nc_echo *awaited_echo(struct nc_merger *merger, struct nc_merger_lane *lane)
{
	for (uint32_t at = 0; at < lane->count; at++) {
		if (lane->inputs[at].tally.typical.echo.round & NC_ROUND_TRIAL)
			return &median_input(merger, lane, BY_ECHO)->tally.typical.echo;
	}
	return last_echo(lane);
}

static int32_t uncounted(const struct nc_merger_input *input)
{
	return input->tally.worst.lost_packets - input->worst_counted;
}

static void count_losses(struct nc_merger_lane *lane, const struct nc_merger_input *typical)
{
	int32_t most = 0;

	lane->typical_lost += typical->tally.typical.lost_packets - typical->typical_counted;
	for (uint32_t at = 0; at < lane->count; at++)
		most = MAX(most, uncounted(&lane->inputs[at]));
	lane->worst_lost += most;
	for (uint32_t at = 0; at < lane->count; at++) {
		struct nc_merger_input *input = &lane->inputs[at];

		input->worst_counted = input->tally.worst.lost_packets +
				       MIN((int64_t)most - uncounted(input), LOSS_LEAD_PACKETS);
		input->typical_counted = input->tally.typical.lost_packets;
	}
}

static void add(struct nc_tally *sum, const struct nc_tally *part)
{
	sum->receivers = MIN(sum->receivers + part->receivers, NC_MAX_RECEIVERS);
	sum->id_sum += part->id_sum;
	sum->done_segments = MIN(sum->done_segments, part->done_segments);
	sum->buffer_bytes = MIN(sum->buffer_bytes, part->buffer_bytes);
	sum->fan_in = MAX(sum->fan_in, part->fan_in);
	sum->shared_link |= part->shared_link;
	nc_holdings_add(&sum->holdings, &part->holdings);
	sum->worst.limit_segment = MIN(sum->worst.limit_segment, part->worst.limit_segment);
	if (part->worst.kib_per_s < sum->worst.kib_per_s) {
		sum->worst.kib_per_s = part->worst.kib_per_s;
		sum->slowest = part->slowest;
	}
}

static struct nc_tally merge(struct nc_merger *merger, struct nc_merger_lane *lane)
{
	const struct nc_merger_input *typical = median_input(merger, lane, BY_ECHO);
	struct nc_tally sum = lane->inputs->tally;

	for (uint32_t at = 1; at < lane->count; at++)
		add(&sum, &lane->inputs[at].tally);
	count_losses(lane, typical);
	sum.fan_in = MAX(sum.fan_in, lane->count);
	sum.worst.echo = *last_echo(lane);
	sum.worst.lost_packets = lane->worst_lost;
	sum.typical = (struct nc_tally_view){
		.echo = typical->tally.typical.echo,
		.lost_packets = lane->typical_lost,
		.kib_per_s = median_input(merger, lane, BY_RATE)->tally.typical.kib_per_s,
		.limit_segment = median_input(merger, lane, BY_ROOM)->tally.typical.limit_segment,
	};
	return sum;
}

/*
 * Withdraws the branches that have been silent for too long. Returns when the next one will have
 * been.
 */
static uint64_t withdraw_silent(struct nc_merger *merger, struct nc_merger_lane *lane,
				uint64_t now_ns, bool *apart)
{
	uint64_t due_ns = NC_NEVER;

	for (uint32_t at = lane->count; at--;) {
		uint64_t end_ns = lane->inputs[at].heard_ns + nc_merger_patience_ns(merger);

		*apart |= lane->inputs[at].tally.stripes != NC_ALL_STRIPES;
		if (end_ns <= now_ns)
			withdraw(lane, at);
		else
			due_ns = MIN(due_ns, end_ns);
	}
	return due_ns;
}

/* A sibling that feeds a stripe must hear from its child, even if that has nobody to count. */
static bool is_due(struct nc_merger *merger, struct nc_merger_lane *lane, bool apart,
		   uint64_t now_ns)
{
	struct nc_echo awaited;

	if (!lane->count)
		return lane->told_receivers || (apart && now_ns >= keep_alive_ns(merger, lane));
	awaited = *awaited_echo(merger, lane);
	if (lane->told_receivers && now_ns < keep_alive_ns(merger, lane) &&
	    (awaited.round == lane->told.round || nc_echo_is_behind(&awaited, &lane->told)))
		return false;
	lane->told = awaited;
	return true;
}

uint64_t nc_merger_run(struct nc_merger *merger, bool apart, uint64_t now_ns, nc_tally_fn *send,
		       void *owner)
{
	uint64_t due_ns = NC_NEVER;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		uint64_t end_ns = withdraw_silent(merger, &merger->lanes[stripe], now_ns, &apart);

		due_ns = MIN(due_ns, end_ns);
	}
	for (int stripe = 0; stripe < (apart ? NC_STRIPES : 1); stripe++) {
		struct nc_merger_lane *lane = &merger->lanes[stripe];

		if (is_due(merger, lane, apart, now_ns)) {
			struct nc_tally sum =
				lane->count ? merge(merger, lane) : (struct nc_tally){};

			sum.branch = merger->branch;
			sum.stripes = apart ? 1 << stripe : NC_ALL_STRIPES;
			sum.patience_ns = merger->patience_ns;
			lane->told_receivers = sum.receivers;
			lane->told_ns = now_ns;
			send(owner, &sum);
		}
		if (apart || lane->count)
			due_ns = MIN(due_ns, keep_alive_ns(merger, lane));
	}
	return due_ns;
}
