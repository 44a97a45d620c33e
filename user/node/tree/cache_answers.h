/*
 * Sends children the packets that they have asked of the cache. Each port's repairs leave in the
 * order of their NACKs, which bpf/gaps.h relies on, and at the pace of policy/repair_pace.h.
 */
#ifndef NC_NODE_TREE_CACHE_ANSWERS_H
#define NC_NODE_TREE_CACHE_ANSWERS_H

#include "node/datapath/port_table.h"
#include "node/tree/repair_queue.h"

struct nc_group;
struct nc_groups;

struct nc_port_answers {
	struct nc_repair_queue waiting; /* it gets its memory when a job first has to wait */
	uint64_t next_ns;
};

struct nc_cache_answers {
	/* The owner sets these before nc_cache_answers_open(). */
	struct nc_ports *ports;
	struct nc_groups *groups;

	struct event *timer;
	uint64_t timer_ns; /* when that is due, or NC_NEVER */
	struct nc_port_answers by_port[NC_MAX_PORTS];
};

int nc_cache_answers_open(struct nc_cache_answers *answers, struct nc_error *error);
void nc_cache_answers_close(struct nc_cache_answers *answers);

/* Pushes the packets in @job's `serve`, now or later. The caller flushes the ports. */
void nc_cache_answers_serve(struct nc_cache_answers *answers, struct nc_group *group,
			    const struct nc_repair_job *job);

#endif
