/*
 * Whether compressing pays a sender, and how hard to try. It keeps an account in time. Each block
 * earns what its saved bytes would have taken on the link. It costs the CPU time that it took, but
 * only as far as the link has stood idle or the CPU was wanted for other work, and in full on a
 * link that outruns the spare CPUs. While the account is
 * in debt, blocks go plain.
 */
#ifndef NC_POLICY_COMPRESSION_H
#define NC_POLICY_COMPRESSION_H

#include "util/base.h"

struct nc_effort {
	int8_t level;  /* zstd's; 0 is not to compress */
	bool thorough; /* try even a block that looks random */
};

/* What compressing one block took. */
struct nc_expense {
	uint64_t cpu_ns;
	uint64_t waited_ns; /* beside that, for a CPU */
};

/* Starts as zeros. */
struct nc_compression {
	unsigned int more_cpus; /* that can compress at the same time as one; the owner sets it */
	int64_t balance_ns;
	double ns_per_byte;	      /* the link's best of late, or 0 */
	double saved_bytes, cpu_ns;   /* of a recent block */
	uint64_t link_ns, link_bytes; /* towards the next measure of that */
	uint64_t wall_ns;	      /* the same, with its idle time */
	unsigned int fast_measures;   /* not 0 if the link has lately carried over 1.3 Gbit/s */
	uint64_t idle_ns;	      /* of the link, which no block has been charged for yet */
	uint64_t noted_ns;
	bool link_bound;
};

/* @bytes have just been sent. From now on it is the link that holds the sender back, or not. */
void nc_compression_on_link(struct nc_compression *policy, size_t bytes, bool link_bound,
			    uint64_t now_ns);

void nc_compression_on_block(struct nc_compression *policy, size_t plain_bytes, size_t saved_bytes,
			     struct nc_expense expense);

struct nc_effort nc_compression_choose(const struct nc_compression *policy);

#endif
