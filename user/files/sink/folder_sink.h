/* The sink that writes a tree into a folder, in any order, and reuses what the folder has. */
#ifndef NC_FILES_SINK_FOLDER_SINK_H
#define NC_FILES_SINK_FOLDER_SINK_H

#include "files/sink/sink_ops.h"

int nc_folder_sink_open(struct nc_sink *sink, struct nc_error *error);

#endif
