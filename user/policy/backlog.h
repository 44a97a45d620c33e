/*
 * The window of a merged branch. Its losses add up over every hop and come in lumps, so they say
 * little. Its delay says more: as in FAST TCP, the window moves each round trip towards keeping a
 * set number of packets waiting on the way. Unusual loss shows that the queues hold fewer.
 */
#ifndef NC_POLICY_BACKLOG_H
#define NC_POLICY_BACKLOG_H

#include "policy/congestion.h"

/* The least round trip is remembered for one or two of these. */
#define NC_BACKLOG_RTT_PERIOD_NS (30 * NC_SEC)

/* For nc_congestion_update(), at the end of a round trip in which @lost of @settled were lost. */
void nc_backlog_end_round(struct nc_congestion *path, double lost, double settled);

/* Call it when a branch gains or loses receivers: its next losses say nothing of its queues. */
void nc_backlog_on_new_members(struct nc_congestion *path, uint64_t now_ns);

/* Call it when the receiver that was the bottleneck may have left the branch. */
void nc_backlog_start_again(struct nc_congestion *path);

#endif
