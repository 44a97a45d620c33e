/*
 * Where verified content goes, for `recv` and `get` alike: a folder, a block device or a
 * descriptor. A sink takes blocks from whichever source has them, its own older copy included. One
 * thread at a time.
 */
#ifndef NC_FILES_SINK_SINK_H
#define NC_FILES_SINK_SINK_H

#include "files/sink/sink_ops.h"

/* Fails at once if the target cannot be written. Close it after a failure too. */
int nc_sink_open(struct nc_sink *sink, const struct nc_sink_target *target, struct nc_error *error);

/* Removes unfinished files, unless they have been suspended. Safe on a zeroed one, and twice. */
void nc_sink_close(struct nc_sink *sink);

/* Makes closing leave unfinished files for a later attempt. Returns whether there may be any. */
bool nc_sink_suspend(struct nc_sink *sink);

/* @manifest must outlive the sink, and is NULL for a stream. */
int nc_sink_begin(struct nc_sink *sink, const struct nc_manifest *manifest, struct nc_error *error);

/* Each takes verified bytes, once. */
int nc_sink_write(struct nc_sink *sink, const struct nc_block *block, const uint8_t *data,
		  struct nc_error *error);
int nc_sink_write_run(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error);

/*
 * Takes a run of zeros, once. A sink that writes in order takes these early too, provided that they
 * come in order among themselves.
 */
int nc_sink_write_zeros(struct nc_sink *sink, const struct nc_block *zeros, struct nc_error *error);

/* Whether the block at @at can be written now. */
static inline bool nc_sink_can_write(const struct nc_sink *sink, struct nc_block_place at)
{
	return sink->any_order || at.offset == sink->progress.bytes;
}

/* Each writes what the sink has already, if that verifies. Returns an enum nc_recall. */
int nc_sink_recall(struct nc_sink *sink, const struct nc_block *block, uint8_t cut_bits,
		   struct nc_error *error);
int nc_sink_recall_run(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error);

/* Copies a block out of an older file that must be replaced after all. Returns 0 if none waits. */
int nc_sink_copy(struct nc_sink *sink, struct nc_error *error);

/* Fails unless everything has been written. */
int nc_sink_finish(struct nc_sink *sink, struct nc_error *error);

#endif
