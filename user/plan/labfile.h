/* The topology files of scripts/lab. */
#ifndef NC_PLAN_LABFILE_H
#define NC_PLAN_LABFILE_H

#include "plan/topology.h"

#define NC_MAX_LAB_LINKS 1000 /* the planner and the simulator take more */

int nc_labfile_read(struct nc_topology *topology, struct nc_text *text, struct nc_error *error);

bool nc_labfile_is_name(const char *name);

/* Gives each node a store of its @blocks. */
int nc_labfile_write(const struct nc_topology *topology, const uint64_t *blocks,
		     uint64_t block_bytes, const char *path, struct nc_error *error);

#endif
