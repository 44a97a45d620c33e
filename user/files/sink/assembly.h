/*
 * Follows a published root to its listing and its blocks, and says which of those the sink lacks.
 * One thread at a time.
 */
#ifndef NC_FILES_SINK_ASSEMBLY_H
#define NC_FILES_SINK_ASSEMBLY_H

#include "files/sink/sink.h"
#include "nearcast.h"

struct nc_assembly;

struct nc_wanted {
	uint64_t place; /* means something only to the assembly */
	struct nc_block_ref ref;
	bool unread;	/* nothing here needs its bytes, so it is put with none */
	bool encrypted; /* it is to be decoded with the call's secret, and otherwise with none */
};

/*
 * Makes the folder if need be, and fails at once if it cannot be written. With no @target, nothing
 * is written, and the content's blocks are wanted unread.
 */
int nc_assembly_open(struct nc_assembly **assembly, const struct nc_sink_target *target,
		     const char *name, const struct nc_block_ref *root, struct nc_error *error);

/*
 * Before the root is put: takes only the part that @options ask for, and tells them of its entries.
 * Without @content, it is whole once it has done so. @options must outlive the assembly.
 */
void nc_assembly_select(struct nc_assembly *assembly, const struct nearcast_options *options,
			bool content);

/* Whether it has failed because the tree has no such part. */
bool nc_assembly_lacks_part(const struct nc_assembly *assembly);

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
