/*
 * The sink that writes a single file or a stream over the start of a block device, in place. It
 * writes only what differs, which is also how it resumes.
 */
#ifndef NC_FILES_SINK_DEVICE_SINK_H
#define NC_FILES_SINK_DEVICE_SINK_H

#include "files/sink/sink_ops.h"

int nc_device_sink_open(struct nc_sink *sink, struct nc_error *error);

#endif
