/* Decides whether an entry may take its name from what has that name now. It changes nothing. */
#ifndef NC_FILES_SINK_OBSTACLES_H
#define NC_FILES_SINK_OBSTACLES_H

#include "files/sink/descent.h"
#include "files/sink/folder.h"

/* @found has the name of the entry at @index, and has been examined. It needs no `path`. */
int nc_check_replaceable(const struct nc_folder *folder, uint32_t index,
			 const struct nc_found *found, struct nc_error *error);

#endif
