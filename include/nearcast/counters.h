/* Every XDP counter, declared once. `nearcast status` and bpftool show them by these names. */
#ifndef NEARCAST_COUNTERS_H
#define NEARCAST_COUNTERS_H

#include <linux/types.h>

/* Each frame that reaches a port adds to exactly one of these. */
#define NC_VERDICTS(X)                                                                          \
	X(passed, "not for this node's Nearcast port; left to the kernel")                      \
	X(control, "control messages, blocks, summaries and the slow path, left to the daemon") \
	X(join_taken, "joins on their way to another node, taken by this one")                  \
	X(open_taken, "requests for a block on their way to another node, taken by this one")   \
	X(block_tapped, "packets of a passing block, handed to the daemon to copy")             \
	X(odata_forwarded, "original data sent on to the children")                             \
	X(announce_forwarded, "announcements sent on to the children")                          \
	X(report_forwarded, "reports and summaries sent on to the parent")                      \
	X(rdata_forwarded, "repairs sent on to the children that asked")                        \
	X(rdata_unwanted, "repairs that no child was waiting for")                              \
	X(nack_hit, "NACKs that the cache answers in full")                                     \
	X(nack_partial_hit, "NACKs that the cache answers in part")                             \
	X(nack_forwarded, "NACKs sent on to the parent at once")                                \
	X(nack_held, "NACKs that began a T_agg wait")                                           \
	X(nack_aggregated, "NACKs for packets already asked for")                               \
	X(nack_limited, "NACKs from a child that has asked for more than repair_rate allows")   \
	X(no_children, "data of a group that has no children here")                             \
	X(drop_malformed, "bad length, magic, type or field")                                   \
	X(drop_version, "another version of the wire format")                                   \
	X(drop_unknown_group, "a group that is not in the MNFT")                                \
	X(drop_not_parent, "data from anyone but its parent, or that a sibling sent twice")     \
	X(drop_not_child, "feedback from anyone but the group's children")                      \
	X(drop_offloaded, "batches that the kernel was asked to split, and did not")            \
	X(drop_no_resources, "a table was full or changing, a port gone, or a frame out of room")

#define NC_EVENTS(X)                                                                      \
	X(copies_sent, "copies addressed to a child")                                     \
	X(copies_isolated, "copies of a repair kept from a child that had not asked")     \
	X(copies_unused, "copies for a child that has left, or does not take that data")  \
	X(checksums_finished, "UDP checksums that a neighbour's offload left unfinished") \
	X(packets_cached, "packets copied into the chunk store")                          \
	X(packets_not_cached, "packets for which the group had no cache slot")            \
	X(chunks_evicted, "chunks that left the cache")                                   \
	X(gaps_asked, "gaps that this node asked about before any child")                 \
	X(gaps_asked_again, "gaps whose repair was overtaken by that of a later one")     \
	X(nack_entries_expired, "NACK table entries found older than T_life and restarted")

#define NC_COUNTERS(X) NC_VERDICTS(X) NC_EVENTS(X)

struct nc_counters {
#define X(name, help) __u64 name;
	NC_COUNTERS(X)
#undef X
};

/* Generic mode's, in a map of their own. Each datagram of a batch also has its verdict above. */
#define NC_BATCH_COUNTERS(X)                                                      \
	X(batches_forwarded, "GSO and GRO batches sent on to the children whole") \
	X(batched_packets, "the datagrams in those")                              \
	X(batches_split, "batches whose datagrams had to go one by one")

struct nc_batch_counters {
#define X(name, help) __u64 name;
	NC_BATCH_COUNTERS(X)
#undef X
};

#endif
