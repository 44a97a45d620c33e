/* Does the jobs that XDP makes of NACKs and gaps: repairs from the cache, and NACKs upstream. */
#ifndef NC_NODE_TREE_REPAIRS_H
#define NC_NODE_TREE_REPAIRS_H

#include "node/datapath/ports.h"
#include "node/datapath/xsk.h"

struct nc_repairs {
	struct nc_repair_job *held; /* a ring, in order of time as T_agg is constant */
	uint32_t first_held, held_count;
	struct event *held_timer;
	struct event *flush_timer;
	struct ring_buffer *gaps;
	struct event *gaps_readable;
	struct nc_repair_job gap; /* the latest, which the next may add to */
};

int nc_repairs_open(struct nc_node *node, struct nc_error *error);
void nc_repairs_close(struct nc_node *node);

/* Does a batch of those that wait at @xsk. */
void nc_repairs_take_jobs(struct nc_node *node, struct nc_xsk *xsk);

/* A frame to fill and push, or NULL. What is pushed while XDP's frames are handled goes out after.
 */
uint8_t *nc_repairs_frame(struct nc_node *node, struct nc_node_port *port);
void nc_repairs_push(struct nc_node *node, struct nc_node_port *port, size_t bytes);

#endif
