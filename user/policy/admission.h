/*
 * Admission: which chunks a node keeps. XDP runs this, so it is integer arithmetic with no library.
 * A fraction is a multiple of 1 / NC_ONE.
 *
 * CAPC is from Duan, Ni and Zhu, Electronics 10:1579, 2021. It reads a queue's length, and as XDP
 * bypasses the qdisc, each port has a virtual queue that drains at the port's rate.
 */
#ifndef NC_POLICY_ADMISSION_H
#define NC_POLICY_ADMISSION_H

#include "nearcast/frame.h"

#define NC_ONE 65536U

#define NC_OVERFLOWING (15U << 20) /* the fullness from which a queue is taken to drop */
/*
 * A group may take this many slots more than its rate of chunks has yet paid for; see the debt
 * below.
 */
#define NC_AHEAD_SLOTS 3
/* A chunk may need this many rounds of repair, as a full queue drops repairs too. */
#define NC_REPAIR_ROUNDS 4

enum nc_admission {
	NC_ADMIT_AUTO,
	NC_ADMIT_CAPC,
	NC_ADMIT_LCE,
	NC_ADMIT_PROB,
	NC_ADMIT_PROBCACHE,
	NC_ADMIT_NONE,
};

/* What is known of a chunk at its last packet. */
struct nc_chunk_facts {
	__u32 cost;   /* CAPC's c */
	__u32 draw;   /* uniform below NC_ONE */
	__u32 hops;   /* h: nodes since the last that kept it */
	__u32 depth;  /* of this node; 1 at the root */
	__u32 height; /* H */

	/* The rest is for `auto`. The victim is the chunk that it would evict. */
	bool has_victim, victim_overflowed;
	bool overflowing; /* it has met a full queue, and so has probably lost packets */
	bool lesser;	  /* its class draws few NACKs */
	__u32 keep_chunks, debt;
	__u32 victim_age, victim_kept_for_us, victim_nack_after_us;
};

/* Puts a frame of @bytes in the queue, unless that is full, and moves the average: Equation 10. */
NC_INLINE void nc_queue_add(struct nc_port_queue *queue, __u32 bytes, __u64 now_ns)
{
	__u64 empty_ns = queue->empty_ns, full_ns = queue->full_ns;
	__u64 backlog_ns = empty_ns > now_ns ? empty_ns - now_ns : 0;

	if (backlog_ns < full_ns)
		queue->empty_ns = now_ns + backlog_ns + (__u64)bytes * queue->ps_per_byte / 1000;
	else
		backlog_ns = full_ns;
	queue->average_ns = (9 * backlog_ns + queue->average_ns) / 10;
}

/* Q / Q_max, in units of 2^-24. */
NC_INLINE __u32 nc_queue_fullness(const struct nc_port_queue *queue)
{
	__u64 average_ns = queue->average_ns, full_ns = queue->full_ns;

	if (average_ns >= full_ns)
		return full_ns ? 1 << 24 : 0;
	return full_ns >> 40 ? average_ns / (full_ns >> 24) : (average_ns << 24) / full_ns;
}

/* c = (√Q − √Q_low) / (√Q_high − √Q_low), with Q_low and Q_high at 1/4 and 3/4 of Q_max. */
NC_INLINE __u32 nc_capc_cost(__u32 fullness)
{
	const __u64 root_low = 1 << 23, root_high = 14529495; /* √¼ and √¾, in units of 2^-24 */
	__u64 square = (__u64)fullness << 24, root = 3 << 22;

	if (fullness <= 1 << 22)
		return 0;
	if (fullness >= 3 << 22)
		return NC_ONE;
	/* Newton's method has no branch for the verifier to follow, and here four steps suffice. */
	for (int step = 0; step < 4; step++)
		root = (root + square / root) / 2;
	return (root - root_low) * NC_ONE / (root_high - root_low);
}

/* P = c h / H. */
NC_INLINE __u32 nc_capc_probability(const struct nc_chunk_facts *chunk)
{
	return chunk->cost * chunk->hops / (chunk->height ?: 1);
}

/*
 * ProbCache's probability where all caches are equal: the room on the path below this node, over
 * T_tw, times how far along the path this node is.
 */
NC_INLINE __u32 nc_probcache_probability(const struct nc_chunk_facts *chunk, __u32 times_in)
{
	__u64 length = chunk->height > chunk->depth ? chunk->height : chunk->depth;

	return (length - chunk->depth + 1) * chunk->depth * NC_ONE / (length * times_in ?: 1);
}

/*
 * If each chunk is to stay until @keep_chunks more have come, a group with @room slots can keep
 * only @room of every @keep_chunks. A debt paces that: keeping a chunk adds @keep_chunks to it, and
 * each chunk that comes takes @room off.
 */
NC_INLINE __u32 nc_debt_after_taking(__u32 debt, __u32 keep_chunks)
{
	return debt < NC_AHEAD_SLOTS * keep_chunks ? debt + keep_chunks : debt;
}

NC_INLINE __u32 nc_debt_after_passing(__u32 debt, __u32 room)
{
	return debt > room ? debt - room : 0;
}

/*
 * A FIFO that turns over before the NACKs come answers none of them, so `auto` evicts no chunk that
 * is still wanted. A burst of drops may be over before its first NACK can teach anything, so chunks
 * that meet a full queue come before all others, and stay until their NACKs are due.
 */
NC_INLINE bool nc_auto_keeps(const struct nc_chunk_facts *chunk)
{
	__u64 rounds = chunk->victim_overflowed && !chunk->overflowing ? NC_REPAIR_ROUNDS : 1;

	if (!chunk->has_victim || (chunk->overflowing && !chunk->victim_overflowed))
		return true;
	if ((chunk->victim_overflowed || !chunk->keep_chunks) &&
	    chunk->victim_kept_for_us < rounds * chunk->victim_nack_after_us)
		return false;
	if (!chunk->keep_chunks || chunk->overflowing)
		return chunk->victim_age >= chunk->keep_chunks;
	return chunk->victim_age >= chunk->keep_chunks &&
	       chunk->debt <= (chunk->lesser ? 1 : NC_AHEAD_SLOTS - 1) * chunk->keep_chunks;
}

/* @parameter is CAPC's threshold, Prob's probability, or ProbCache's times-in factor. */
NC_INLINE bool nc_admits(enum nc_admission policy, __u32 parameter,
			 const struct nc_chunk_facts *chunk)
{
	switch (policy) {
	case NC_ADMIT_AUTO:
		return nc_auto_keeps(chunk);
	case NC_ADMIT_CAPC:
		return nc_capc_probability(chunk) >= parameter;
	case NC_ADMIT_PROB:
		return chunk->draw < parameter;
	case NC_ADMIT_PROBCACHE:
		return chunk->draw < nc_probcache_probability(chunk, parameter);
	default:
		return policy == NC_ADMIT_LCE;
	}
}

/* Ages below 16 have a bucket each; then there are eight for each doubling. */
NC_INLINE __u32 nc_age_bucket(__u32 age)
{
	__u32 shift = 0;

	if (age >= 1 << 16)
		return NC_AGE_BUCKETS - 1;
	for (__u32 step = 8; step; step /= 2) {
		if (age >> (shift + step) >= 8)
			shift += step;
	}
	return 8 * shift + (age >> shift);
}

/* The least age beyond @bucket. */
NC_INLINE __u32 nc_age_limit(__u32 bucket)
{
	return bucket < 8 ? bucket + 1 : (bucket % 8 + 9) << (bucket / 8 - 1);
}

#endif
