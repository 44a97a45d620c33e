/* Repair jobs that wait, first in and first out. */
#ifndef NC_NODE_TREE_REPAIR_QUEUE_H
#define NC_NODE_TREE_REPAIR_QUEUE_H

#include <stdlib.h>

#include "nearcast/maps.h"
#include "util/base.h"

struct nc_waiting_job {
	struct nc_repair_job job;
	uint64_t due_ns;
};

/* One that is all zeros is both empty and full. Free `jobs` to end one. */
struct nc_repair_queue {
	struct nc_waiting_job *jobs;
	uint32_t room, first, count;
};

static inline bool nc_repair_queue_init(struct nc_repair_queue *queue, uint32_t room)
{
	*queue = (struct nc_repair_queue){ .jobs = calloc(room, sizeof(*queue->jobs)) };
	if (!queue->jobs)
		return false;
	queue->room = room;
	return true;
}

/* Returns false if it is full. */
static inline bool nc_repair_queue_add(struct nc_repair_queue *queue,
				       const struct nc_repair_job *job, uint64_t due_ns)
{
	if (queue->count == queue->room)
		return false;
	queue->jobs[(queue->first + queue->count++) % queue->room] =
		(struct nc_waiting_job){ *job, due_ns };
	return true;
}

/* NULL if it is empty. */
static inline struct nc_waiting_job *nc_repair_queue_first(struct nc_repair_queue *queue)
{
	return queue->count ? &queue->jobs[queue->first] : NULL;
}

static inline void nc_repair_queue_drop_first(struct nc_repair_queue *queue)
{
	queue->first = (queue->first + 1) % queue->room;
	queue->count--;
}

#endif
