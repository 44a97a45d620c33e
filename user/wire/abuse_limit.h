/*
 * Limits the work that one address can cause with datagrams that turn out to be bad. Anyone can put
 * another's address on a datagram, so an address that has used up its allowance is still heard in
 * the sessions that it has, and in the pulls that were asked of it.
 */
#ifndef NC_WIRE_ABUSE_LIMIT_H
#define NC_WIRE_ABUSE_LIMIT_H

#include "wire/address.h"

#define NC_ABUSE_BUCKETS 4096 /* addresses that hash alike share an allowance */

enum nc_abuse {
	NC_ABUSE_SEAL,	    /* a datagram that would not open */
	NC_ABUSE_SIGNATURE, /* a request from a proved address that its signature did not permit */
	NC_ABUSES,
};

struct nc_abuse_limit {
	uint64_t multipliers[4]; /* of the hash, and random, so that nobody can choose a bucket */
	uint64_t paid_ns[NC_ABUSES][NC_ABUSE_BUCKETS];
	__be64 pulls[NC_ABUSE_BUCKETS]; /* the IDs of those that were asked for lately */
	uint64_t dropped;
};

/* @limit is zeroed. */
void nc_abuse_limit_init(struct nc_abuse_limit *limit);

bool nc_abuse_limit_is_reached(const struct nc_abuse_limit *limit, enum nc_abuse abuse,
			       const struct nc_ip *ip, uint64_t now_ns);
void nc_abuse_limit_count(struct nc_abuse_limit *limit, enum nc_abuse abuse, const struct nc_ip *ip,
			  uint64_t now_ns);

void nc_abuse_limit_note_pull(struct nc_abuse_limit *limit, __be64 id);
bool nc_abuse_limit_knows_pull(const struct nc_abuse_limit *limit, __be64 id);

#endif
