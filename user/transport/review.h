/* Finds the receivers that hold the others back, by the trials that pace.h describes. */
#ifndef NC_TRANSPORT_REVIEW_H
#define NC_TRANSPORT_REVIEW_H

#include "transport/pace.h"

/* Starts and ends trials, and picks out the slow. Call it often while there is data to send. */
void nc_review_run(struct nc_pace *pace, struct nc_roster *roster, uint32_t packet_bytes,
		   uint64_t now_ns);

/* A stream has stood still for @waited_ns, as it cannot let go of segment @oldest. */
void nc_review_stall(struct nc_roster *roster, uint64_t oldest, uint64_t waited_ns,
		     uint64_t now_ns);

#endif
