/*
 * When a node may send a repair from its cache to a port.
 *
 * A NACK asks for up to 64 packets, and they are ready at once. A queue that is nearly full would
 * take the first few and drop the rest, each of which then costs another round trip. So repairs
 * go at once only while the port's virtual queue has room, and are spread out when it has not.
 */
#ifndef NC_POLICY_REPAIR_PACE_H
#define NC_POLICY_REPAIR_PACE_H

#include "nearcast/maps.h"
#include "util/base.h"

/* A timer is late by about this, and on a fast port many repairs fall due in that time. */
#define NC_REPAIR_SLACK_NS (100 * NC_US)

/* 0 if a repair may be sent now. @next_ns is the port's, from nc_repair_pace_next(), or 0. */
static inline uint64_t nc_repair_pace_wait(const struct nc_port_queue *queue, uint64_t next_ns,
					   uint64_t now_ns)
{
	bool has_room = !queue->full_ns || queue->empty_ns < now_ns + queue->full_ns / 4 * 3;

	return has_room ? 0 : next_ns - MIN(next_ns, now_ns);
}

/*
 * The port's @next_ns after a repair of @bytes. Repairs get two thirds of its rate: with much less
 * they would wait longer here than a retry takes. One that went early borrows no time.
 */
static inline uint64_t nc_repair_pace_next(const struct nc_port_queue *queue, uint64_t next_ns,
					   uint32_t bytes, uint64_t now_ns)
{
	return CLAMP(next_ns, now_ns - MIN(now_ns, NC_REPAIR_SLACK_NS), now_ns) +
	       bytes * queue->ps_per_byte / 1000 * 3 / 2;
}

#endif
