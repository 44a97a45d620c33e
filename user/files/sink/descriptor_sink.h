/* The sink that writes a stream or a single file to the user's descriptor, in order. */
#ifndef NC_FILES_SINK_DESCRIPTOR_SINK_H
#define NC_FILES_SINK_DESCRIPTOR_SINK_H

#include "files/sink/sink_ops.h"

int nc_descriptor_sink_open(struct nc_sink *sink, struct nc_error *error);

#endif
