/*
 * ERS (Song, Ni, Zhu, Electronics 10:490, 2021). An edge node keeps a node state table (NST), with
 * an entry for each replica node of its domain that it has heard of, and learns from its own
 * requests alone. The least value is the best.
 */
#ifndef NC_POLICY_ERS_H
#define NC_POLICY_ERS_H

#include <linux/types.h>

#include "util/base.h"

#define NC_ERS_REFRESH_NS (60 * NC_SEC)
#define NC_ERS_DOMAIN_NS  (15 * NC_MS)
#define NC_ERS_SENT_TTL	  255
#define NC_NST_WORST_PPM  1000000

/* Starts as zeros. It has no padding and no floating point, so it can be a BPF map's value. */
struct nc_nst_entry {
	__u64 rtt_ns; /* the latest; 0 until the replica has answered */
	__u64 base_rtt_ns;
	__u64 refreshed_ns;
	__u64 ns_per_mib; /* the pace of its responses; 0 if that has not been measured */
	__u64 awaited_ns; /* since when it is known to have had requests and finished none, or 0 */
	__u32 hops;
	__u32 outstanding;
	__u32 tried;
	__u32 value_ppm; /* as of the last nc_nst_evaluate() */
};

struct nc_ers_weights {
	double hops, outstanding, queueing;
};

/*
 * The weights for an AHP comparison matrix: hops matter @a12 times as much as outstanding
 * requests and @a13 times as much as queueing, and outstanding requests @a23 times as much as
 * queueing. The paper's are 5, 9 and 2.
 */
struct nc_ers_weights nc_ers_weights(double a12, double a13, double a23);

/* Links crossed by a packet that was sent with NC_ERS_SENT_TTL. */
static inline uint32_t nc_ers_hops(uint8_t ttl)
{
	return NC_ERS_SENT_TTL - ttl + 1;
}

/* Each request ends in one nc_nst_finish() or one nc_nst_timeout(). */
void nc_nst_request(struct nc_nst_entry *entry);
void nc_nst_finish(struct nc_nst_entry *entry);
void nc_nst_timeout(struct nc_nst_entry *entry, uint64_t waited_ns);

/* For a response's first and last packets. */
void nc_nst_sample(struct nc_nst_entry *entry, uint32_t hops, uint64_t rtt_ns);

/*
 * Beyond the paper: notes that a response's @bytes took @took_ns from its first packet to its last.
 * Once any entry has a pace, outstanding requests count by the time that they will take, and
 * the wait for a response counts before it ends.
 */
void nc_nst_sample_pace(struct nc_nst_entry *entry, uint64_t bytes, uint64_t took_ns);

/* Refreshes the entries that are due and sets every value. Call it before a selection. */
void nc_nst_evaluate(struct nc_nst_entry *entries, size_t count,
		     const struct nc_ers_weights *weights, uint64_t now_ns);

#endif
