#include "node/tree/nearest.h"

#include "util/events.h"

#define MIN_WAIT_NS (10 * NC_MS)
#define MOST_PROBES 4

void nc_nearest_shortlist(struct nc_uplink *uplink, const struct nc_resolved *answer)
{
	uplink->candidate_count = 0;
	for (unsigned int i = 0; i < answer->count; i++) {
		const struct nc_name_record *record = &answer->records[i];
		struct nc_tree_candidate candidate = { .record = *record };

		/* The root is listed first. */
		if (uplink->prefer_root && record->depth == 1) {
			uplink->candidates[uplink->candidate_count++] = candidate;
			return;
		}
		if (answer->count == 1 || !nc_address_equal(&record->node, &uplink->avoid))
			uplink->candidates[uplink->candidate_count++] = candidate;
	}
}

void nc_nearest_probe(struct nc_group *group)
{
	const struct nc_uplink *uplink = &group->uplink;
	struct nc_message probe;

	nc_message_init(&probe, NC_PROBE, &group->gumsid, 0);
	probe.hdr.nonce = uplink->request.nonce;
	for (unsigned int i = 0; i < uplink->candidate_count; i++) {
		struct nc_peer to = { .address = uplink->candidates[i].record.node };

		if (!uplink->candidates[i].answered)
			nc_control_send(group->host->control, &to, &probe);
	}
}

void nc_nearest_on_answer(struct nc_group *group, const struct nc_arrival *arrival)
{
	struct nc_uplink *uplink = &group->uplink;
	unsigned int answers = 0;

	for (unsigned int i = 0; i < uplink->candidate_count; i++) {
		struct nc_tree_candidate *candidate = &uplink->candidates[i];

		if (nc_address_equal(&candidate->record.node, &arrival->from.address)) {
			candidate->answered = true;
			candidate->routers = arrival->message.hdr.hops;
		}
		answers += candidate->answered;
	}
	/* A candidate that takes over twice as long as the first to answer is not waited for. */
	if (answers == uplink->candidate_count)
		nc_timer_set(group->timer, 0);
	else if (answers == 1 && uplink->unanswered == 1)
		nc_timer_set(group->timer, MAX(nc_now_ns() - uplink->since_ns, MIN_WAIT_NS));
}

static unsigned int distance(const struct nc_tree_candidate *candidate)
{
	return (candidate->answered ? candidate->routers : 256) * 256 + candidate->record.depth;
}

static const struct nc_tree_candidate *best_of(const struct nc_uplink *uplink)
{
	const struct nc_tree_candidate *best = uplink->candidates;

	for (unsigned int i = 1; i < uplink->candidate_count; i++) {
		if (distance(&uplink->candidates[i]) < distance(best))
			best = &uplink->candidates[i];
	}
	return best;
}

bool nc_nearest_probe_again(struct nc_group *group)
{
	struct nc_uplink *uplink = &group->uplink;
	unsigned int best_depth = best_of(uplink)->record.depth;

	for (unsigned int i = 0; uplink->unanswered < MOST_PROBES && i < uplink->candidate_count;
	     i++) {
		if (uplink->candidates[i].answered ||
		    uplink->candidates[i].record.depth >= best_depth)
			continue;
		nc_nearest_probe(group);
		nc_timer_set(group->timer, MIN_WAIT_NS << uplink->unanswered++);
		return true;
	}
	return false;
}

const struct nc_address *nc_nearest_choose(const struct nc_uplink *uplink)
{
	return &best_of(uplink)->record.node;
}
