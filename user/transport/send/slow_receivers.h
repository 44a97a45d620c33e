/* Finds the receivers that hold the others back, by the trials that pace.h describes. */
#ifndef NC_TRANSPORT_SEND_SLOW_RECEIVERS_H
#define NC_TRANSPORT_SEND_SLOW_RECEIVERS_H

#include "transport/send/pace.h"

/* Starts and ends trials, and picks out the slow. Call it often while there is data to send. */
void nc_slow_receivers_review(struct nc_pace *pace, struct nc_receiver_table *receivers,
			      uint32_t packet_bytes, uint64_t now_ns);

/* A stream has stood still for @waited_ns, as it cannot let go of segment @oldest. */
void nc_slow_receivers_on_stall(struct nc_receiver_table *receivers, uint64_t oldest,
				uint64_t waited_ns, uint64_t now_ns);

#endif
