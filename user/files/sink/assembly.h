/*
 * Follows a published root to its listing and its blocks, and says which of those the sink lacks.
 * One thread at a time.
 */
#ifndef NC_FILES_SINK_ASSEMBLY_H
#define NC_FILES_SINK_ASSEMBLY_H

#include "files/sink/sink.h"

struct nc_assembly;

struct nc_wanted {
	struct nc_block_ref ref;
	uint64_t place; /* means something only to the assembly */
};

/* Makes the folder if need be, and fails at once if it cannot be written. */
int nc_assembly_open(struct nc_assembly **assembly, const struct nc_sink_target *target,
		     const char *name, const struct nc_block_ref *root, struct nc_error *error);

/* Keeps unfinished files for the next attempt, unless writing has failed. Takes NULL. */
void nc_assembly_close(struct nc_assembly *assembly);

enum nc_next {
	NC_NEXT_WAIT,	/* nothing more until a wanted block is put, or ever if it is whole */
	NC_NEXT_FETCH,	/* @wanted is set; each place is given out once */
	NC_NEXT_REUSED, /* it has done some work on what the folder has; call again */
};

/* Returns an enum nc_next. It reads only a few blocks, so that a caller can stop between. */
int nc_assembly_next(struct nc_assembly *assembly, struct nc_wanted *wanted,
		     struct nc_error *error);

/* Blocks come in any order if there is a folder; if not, ask this first. */
bool nc_assembly_can_put(const struct nc_assembly *assembly, const struct nc_wanted *wanted);

/* @data has been verified. The last block, put or reused, also completes the output. */
int nc_assembly_put(struct nc_assembly *assembly, const struct nc_wanted *wanted, const void *data,
		    struct nc_error *error);

struct nc_sink_progress nc_assembly_progress(const struct nc_assembly *assembly);

#endif
