/*
 * Puts a published tree together in a folder, out of verified blocks and out of what the folder
 * already has: an interrupted download, or an older version. One thread at a time.
 */
#ifndef NC_FILES_SINK_ASSEMBLY_H
#define NC_FILES_SINK_ASSEMBLY_H

#include "files/source/catalog.h"

struct nc_assembly;

struct nc_wanted {
	struct nc_block_ref ref;
	uint64_t place; /* means something only to the assembly */
};

struct nc_assembled {
	uint64_t bytes, total_bytes; /* of content; the total is 0 until the root has come */
	uint64_t reused_bytes;	     /* of those: found in the folder */
	uint32_t files;
	bool whole; /* everything has its name */
};

/* With no @folder, a single file is written in order through @write, and @finish follows. */
struct nc_assembly_target {
	const char *folder;
	bool sync;
	int (*write)(void *owner, const uint8_t *data, size_t bytes, struct nc_error *error);
	int (*finish)(void *owner, struct nc_error *error);
	void *owner;
	struct nc_monitor *monitor;
};

/* Makes the folder if need be, and fails at once if it cannot be written. */
int nc_assembly_open(struct nc_assembly **assembly, const struct nc_assembly_target *target,
		     const char *name, const struct nc_block_ref *root, struct nc_error *error);

/* Keeps unfinished files for the next attempt, unless writing has failed. Takes NULL. */
void nc_assembly_close(struct nc_assembly *assembly);

enum nc_next {
	NC_NEXT_WAIT,	/* nothing more until a wanted block is put, or ever if it is whole */
	NC_NEXT_FETCH,	/* @wanted is set; each place is given out once */
	NC_NEXT_REUSED, /* a block was found in the folder; call again */
};

/* Returns an enum nc_next. It reads at most a block or two, so that a caller can stop between. */
int nc_assembly_next(struct nc_assembly *assembly, struct nc_wanted *wanted,
		     struct nc_error *error);

/* Blocks come in any order if there is a folder; if not, ask this first. */
bool nc_assembly_can_put(const struct nc_assembly *assembly, const struct nc_wanted *wanted);

/* @data has been verified. The last block, put or reused, also completes the output. */
int nc_assembly_put(struct nc_assembly *assembly, const struct nc_wanted *wanted, const void *data,
		    struct nc_error *error);

struct nc_assembled nc_assembly_progress(const struct nc_assembly *assembly);

#endif
