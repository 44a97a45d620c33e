/* Does the jobs that XDP makes of NACKs and gaps: repairs from the cache, and NACKs upstream. */
#ifndef NC_NODE_TREE_REPAIRS_H
#define NC_NODE_TREE_REPAIRS_H

#include "node/datapath/datapath.h"
#include "node/datapath/xsk.h"
#include "node/tree/cache_answers.h"

struct nc_repairs {
	/* The owner sets these before nc_repairs_open(). */
	const struct nc_config *config;
	struct event_base *events;
	struct nc_daemon_counters *counters;
	struct nc_datapath *datapath;
	struct nc_ports *ports;
	struct nc_groups *groups;

	struct nc_cache_answers answers;
	/* NACKs to go upstream, in order of time as T_agg is constant. */
	struct nc_repair_queue held;
	struct event *held_timer;
	struct ring_buffer *gaps;
	struct event *gaps_readable;
	struct nc_repair_job gap; /* the latest, which the next may add to */
	unsigned int jobs_left;	  /* in this turn of the loop */
};

int nc_repairs_open(struct nc_repairs *repairs, struct nc_error *error);
void nc_repairs_close(struct nc_repairs *repairs);

/* Does a batch of the jobs that wait at @xsk. */
void nc_repairs_take_jobs(struct nc_repairs *repairs, struct nc_xsk *xsk);

#endif
