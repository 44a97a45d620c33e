/*
 * A stage is a directory that is filled under a hidden name beside its final place, and gets that
 * place at the end: each top-level one with --atomic, one that replaces something else, and a
 * small tree that a killed attempt left.
 */
#ifndef NC_FILES_SINK_STAGE_H
#define NC_FILES_SINK_STAGE_H

#include "files/sink/folder.h"

/*
 * Leads the folder's walk to a stage for the directory @index, which the caller makes if need be.
 * One that an earlier attempt left is taken over if it belongs to the folder's `owner`.
 */
int nc_stage_begin(struct nc_folder *folder, uint32_t index, struct nc_error *error);

/* Whether an earlier attempt left a stage for the directory @index, in its parent @dir_fd. */
bool nc_stage_is_left(const struct nc_folder *folder, uint32_t index, int dir_fd);

/* Gives each stage its place, and removes what had it. */
int nc_stages_publish(struct nc_folder *folder, struct nc_error *error);

/* Forgets the stages that are left, and removes them unless they are to be kept. */
void nc_stages_close(struct nc_folder *folder, bool keep);

#endif
