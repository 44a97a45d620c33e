/* What comes from a group's children: NACK, REPORT and SUMMARY. */
#ifndef NC_BPF_UPSTREAM_H
#define NC_BPF_UPSTREAM_H

#include "cache.h"
#include "nack_table.h"
#include "send.h"
#include "stripes.h"

/* To the parent of one stripe; or with a @stripe of NC_STRIPES, to the group's own. */
NC_INLINE int send_to_parent(struct packet *packet, const struct nc_mnft_entry *group, __u32 stripe)
{
	const struct nc_stripe_parent *sibling = sibling_for(group, stripe);

	packet->datagram.hdr.child =
		bpf_htons(sibling ? sibling->id_at_parent : group->id_at_parent);
	return send_to(packet, sibling ? &sibling->neighbour : &group->parent);
}

/* Moves what the cache holds from @lost to @job. */
NC_INLINE __u64 take_cached(struct packet *packet, struct nc_repair_job *job, __u64 lost)
{
	struct nc_chunk_key key = chunk_key(&packet->datagram.hdr, job->key.group, 0);
	struct nc_cache_chunk *chunk;

	job->slot = cache_find(&key);
	chunk = entry_at(&cache_chunks, job->slot);
	if (!holds(chunk, &key) ||
	    (!settings.partial_hits && chunk->have != nc_chunk_mask(chunk->count)))
		return lost;
	job->serve = lost & chunk->have;
	return lost & nc_chunk_mask(chunk->count) & ~job->serve;
}

NC_INLINE int on_nack(struct packet *packet, const struct nc_mnft_entry *group)
{
	__u32 shard = bpf_get_smp_processor_id() & (settings.stripes - 1);
	struct nc_group_nacks *stats =
		entry_at(&group_nacks, shard * settings.max_groups + group->group);
	struct nc_hdr *hdr = &packet->datagram.hdr;
	struct nc_repair_job job = {
		.key = chunk_key(hdr, group->group, bpf_ntohs(hdr->child)),
		.flags = hdr->flags & NC_F_BYPASS,
	};
	__u64 lost = ~bpf_be64_to_cpu(hdr->bitmap), uncached;
	__u32 socket = 0;
	bool daemon;

	if (!lost || !stats)
		return VERDICT(packet, drop_malformed, XDP_DROP);
	__sync_fetch_and_add(&stats->nacks, 1);
	uncached = job.flags ? lost : take_cached(packet, &job, lost);
	daemon = (uncached != lost || settings.aggregation_ns) && find_daemon(packet->ctx, &socket);
	if (daemon)
		lost = uncached;
	else
		job.serve = 0;
	if (lost &&
	    !nack_table_record(packet, group, &job, lost, daemon ? settings.aggregation_ns : 0))
		return VERDICT(packet, drop_no_resources, XDP_DROP);
	/* No cache could have answered for packets that are on their way here. */
	if (settings.admission == NC_ADMIT_AUTO && (job.serve || job.ask))
		trace_nack(&job.key);
	if (job.ask)
		__sync_fetch_and_add(&stats->nacks_upstream, 1);

	if (job.serve && !lost) {
		__sync_fetch_and_add(&stats->nack_hits, 1);
		return SENT(packet, nack_hit, send_to_daemon(packet, &job, socket));
	}
	if (job.serve)
		return SENT(packet, nack_partial_hit, send_to_daemon(packet, &job, socket));
	if (!job.ask)
		return VERDICT(packet, nack_aggregated, XDP_DROP);
	if (job.ask_ns)
		return SENT(packet, nack_held, send_to_daemon(packet, &job, socket));
	hdr->bitmap = bpf_cpu_to_be64(~job.ask);
	return SENT(packet, nack_forwarded, send_to_parent(packet, group, nc_job_stripe(&job)));
}

#define MOST_REPAIR_CREDIT 16384

/*
 * A child earns credit with time, and with its group's ODATA: a receiver may lose half of that, and
 * a node's receivers may lose all of it between them.
 */
NC_INLINE bool may_ask(struct nc_mnft_child *child, const struct nc_group_stats *stats,
		       __u64 wanted)
{
	__u64 credit = child->repair_credit, price = __builtin_popcountll(wanted);
	struct nc_node_state *state = entry_at(&node, 0);

	if (state && credit < price) {
		__u64 now_ns = bpf_ktime_get_coarse_ns(), packets = stats->odata_packets;
		__u64 elapsed_us = (now_ns - child->credited_ns) / 1000;
		__u64 earned = (elapsed_us & 0xffffffff) * state->repair_packets_per_s / 1000000 +
			       ((packets - child->credited_packets) >> !child->is_node);

		/* Time is used up only when it pays, or a flood would round each gain down to
		 * nothing. */
		if (credit + earned >= price || elapsed_us >> 32) {
			credit = earned > MOST_REPAIR_CREDIT || elapsed_us >> 32
					 ? MOST_REPAIR_CREDIT
					 : credit + earned;
			child->credited_ns = now_ns;
			child->credited_packets = packets;
		}
	}
	if (credit < price)
		return false;
	child->repair_credit = credit - price;
	return true;
}

NC_INLINE int from_child(struct packet *packet, const struct nc_mnft_entry *group,
			 struct nc_mnft_child *child, struct nc_group_stats *stats)
{
	if (packet->datagram.hdr.type == NC_NACK)
		return may_ask(child, stats, ~packet->datagram.hdr.bitmap)
			       ? on_nack(packet, group)
			       : VERDICT(packet, nack_limited, XDP_DROP);
	child->heard_ns = bpf_ktime_get_coarse_ns();
	return SENT(packet, report_forwarded, send_to_parent(packet, group, NC_STRIPES));
}

#endif
