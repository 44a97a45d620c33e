#include "node/tree/repairs.h"

#include <bpf/bpf.h>
#include <errno.h>

#include "node/counters.h"
#include "node/datapath/queues.h"
#include "util/events.h"
#include "node/tree/mnft.h"

#define RING_BATCH 256

static void send_nack(struct nc_repairs *repairs, const struct nc_group *group,
		      const struct nc_repair_job *job)
{
	struct nc_datagram nack = { .hdr = nc_header(NC_NACK, &group->gumsid) };
	struct nc_stripe_parent parent = { group->entry.parent, group->entry.id_at_parent, {} };
	struct nc_node_port *port;
	uint8_t *frame;

	nc_mnft_get_stripe_parent(group, nc_job_stripe(job), &parent);
	port = nc_ports_find(repairs->ports, parent.neighbour.ifindex);
	frame = nc_queues_frame(repairs->ports, port);
	if (!frame)
		return;
	nack.hdr.flags = job->flags;
	nack.hdr.transfer = htobe64(job->key.transfer);
	nack.hdr.chunk = htobe64(job->key.chunk);
	nack.hdr.child = htons(parent.id_at_parent);
	nack.hdr.bitmap = htobe64(~job->ask);
	nc_queues_push(repairs->ports, port, frame, &parent.neighbour, &nack);
	repairs->counters->nacks_sent++;
}

/* Where the stripes come apart, each is asked of its own parent. */
static void ask_parent(struct nc_repairs *repairs, const struct nc_group *group,
		       const struct nc_repair_job *job)
{
	struct nc_repair_job part = *job;

	if (!(group->entry.flags & NC_GROUP_APART) || job->flags) {
		send_nack(repairs, group, job);
		return;
	}
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		part.ask = job->ask & nc_stripe_packets(job->key.chunk, stripe);
		if (part.ask)
			send_nack(repairs, group, &part);
	}
}

/* One NACK goes up for all that the children have asked for in the meantime. */
static void release_held(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_repairs *repairs = context;
	uint64_t now_ns = nc_now_ns();

	while (repairs->held.count) {
		struct nc_repair_job job = nc_repair_queue_first(&repairs->held)->job;
		struct nc_group *group = nc_group_by_number(repairs->groups, job.key.group);
		struct nc_nack_upstream entry;

		if (job.ask_ns > now_ns) {
			nc_timer_set(repairs->held_timer, job.ask_ns - now_ns);
			break;
		}
		nc_repair_queue_drop_first(&repairs->held);
		job.key.child = 0;
		if (!group || !group->listed ||
		    bpf_map_lookup_elem(NC_MAP_FD(repairs->datapath, nack_upstream), &job.key,
					&entry))
			continue;
		job.ask = entry.lost;
		job.flags = entry.bypass ? NC_F_BYPASS : 0;
		if (job.ask)
			ask_parent(repairs, group, &job);
	}
	nc_queues_flush(repairs->ports);
}

static bool hold(struct nc_repairs *repairs, const struct nc_repair_job *job)
{
	if (!job->ask_ns || !nc_repair_queue_add(&repairs->held, job, job->ask_ns))
		return false;
	if (repairs->held.count == 1)
		nc_timer_set(repairs->held_timer, 0);
	return true;
}

static void do_job(void *context, const void *frame, size_t bytes)
{
	struct nc_repairs *repairs = context;
	struct nc_repair_job job;
	struct nc_group *group;

	if (bytes < sizeof(job))
		return;
	memcpy(&job, frame, sizeof(job));
	group = nc_group_by_number(repairs->groups, job.key.group);
	if (!group || !group->listed)
		return;
	if (job.ask && !hold(repairs, &job))
		ask_parent(repairs, group, &job);
	nc_cache_answers_serve(&repairs->answers, group, &job);
}

void nc_repairs_take_jobs(struct nc_repairs *repairs, struct nc_xsk *xsk)
{
	nc_xsk_receive(xsk, do_job, repairs);
	nc_queues_flush(repairs->ports);
}

static void ask_for_gap(struct nc_repairs *repairs)
{
	if (repairs->gap.ask)
		do_job(repairs, &repairs->gap, sizeof(repairs->gap));
	repairs->gap.ask = 0;
}

/*
 * Gaps in one chunk that have queued up share a NACK. In generic mode the jobs of children's NACKs
 * come this way too, and a flood of them must leave the loop its turns.
 */
static int on_gap(void *context, void *data, size_t bytes UNUSED)
{
	const struct nc_repair_job *job = data;
	struct nc_repairs *repairs = context;
	struct nc_repair_job *gap = &repairs->gap;

	if (job->serve || job->flags) {
		ask_for_gap(repairs);
		do_job(repairs, job, sizeof(*job));
	} else if (gap->ask && !memcmp(&gap->key, &job->key, sizeof(job->key))) {
		gap->ask |= job->ask;
	} else {
		ask_for_gap(repairs);
		*gap = *job;
	}
	return --repairs->jobs_left ? 0 : -EAGAIN;
}

static void on_gaps(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_repairs *repairs = context;

	repairs->jobs_left = RING_BATCH;
	ring_buffer__consume(repairs->gaps);
	ask_for_gap(repairs);
	nc_queues_flush(repairs->ports);
}

int nc_repairs_open(struct nc_repairs *repairs, struct nc_error *error)
{
	int gaps = NC_MAP_FD(repairs->datapath, gap_jobs);

	repairs->gaps = ring_buffer__new(gaps, on_gap, repairs, NULL);
	repairs->gaps_readable = nc_watch(repairs->events, gaps, on_gaps, repairs);
	if (!repairs->gaps || !repairs->gaps_readable)
		return nc_fail_errno(error, "cannot listen for gaps");
	repairs->held_timer = evtimer_new(repairs->events, release_held, repairs);
	if (!repairs->held_timer ||
	    (repairs->config->aggregation_ns &&
	     !nc_repair_queue_init(&repairs->held, repairs->config->max_nack_entries)))
		return nc_fail(error, ENOMEM, "no memory for the NACKs that wait for t_agg");
	repairs->answers.ports = repairs->ports;
	repairs->answers.groups = repairs->groups;
	return nc_cache_answers_open(&repairs->answers, error);
}

void nc_repairs_close(struct nc_repairs *repairs)
{
	nc_event_free(repairs->held_timer);
	nc_event_free(repairs->gaps_readable);
	ring_buffer__free(repairs->gaps);
	free(repairs->held.jobs);
	nc_cache_answers_close(&repairs->answers);
}
