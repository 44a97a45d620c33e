/*
 * Decides when a receiver asks for what it lacks, and when it asks again.
 *
 * Each packet of live data pays for one request, or half of one to a relay, so ordinary losses
 * are asked for at once. All else, such as catching up, is held to a congestion window of the
 * receiver's own.
 */
#ifndef NC_TRANSPORT_RECV_NACKS_H
#define NC_TRANSPORT_RECV_NACKS_H

#include "transport/recv/recovery.h"

/* Sends the NACKs that are due, and returns when the next may be. */
uint64_t nc_nacks_send_due(struct nc_recovery *recovery, uint64_t now_ns);

/* For each packet of live data. */
void nc_nacks_earn_credit(struct nc_recovery *recovery);

/* A packet of @chunk has come, @waited_ns after it was last asked for. */
void nc_nacks_on_answer(struct nc_recovery *recovery, struct nc_chunk_state *chunk,
			const struct nc_hdr *hdr, uint64_t waited_ns);

#endif
