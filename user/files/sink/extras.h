/* Extras are what a listed directory has on disk, but not in the listing. */
#ifndef NC_FILES_SINK_EXTRAS_H
#define NC_FILES_SINK_EXTRAS_H

#include "files/sink/folder.h"

/* For --delete. Spares what the sender excluded, and everything at or beyond a mount. */
int nc_extras_delete(struct nc_folder *folder, struct nc_error *error);

/* Removes all that earlier attempts left in the staged directories and this one has not used. */
int nc_extras_clear_stages(struct nc_folder *folder, struct nc_error *error);

/* For --atomic: gives the new tree the old one's extras, unless all are to be deleted. */
int nc_extras_carry_over(struct nc_folder *folder, struct nc_error *error);

#endif
