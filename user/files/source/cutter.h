/*
 * Cuts files or a stream into blocks and names them, on the pool, for `send` and `publish` alike.
 * Its owner asks for one block at a time, and so decides how far it runs ahead.
 */
#ifndef NC_FILES_SOURCE_CUTTER_H
#define NC_FILES_SOURCE_CUTTER_H

#include "files/source/catalog.h"
#include "files/source/source.h"
#include "util/pool.h"

/* With no `path_count`, the stream at `fd`. */
struct nc_cutter_input {
	const char *const *paths;
	size_t path_count;
	int fd;
	bool dereference;
	bool publishing; /* as in struct nc_catalog */
	struct nc_monitor *monitor;
};

struct nc_cutter {
	struct nc_pool pool; /* the owner collects from it */
	struct nc_job_queue queue;
	const struct nc_manifest *manifest; /* NULL for a stream */

	/* For the jobs' `read`. */
	struct nc_source *source;
	uint64_t *paths;
	int fd;
	struct nc_block_place next;
	bool stream_ended;

	/* For their `commit`; and for the owner, once a cut has come back empty. */
	struct nc_catalog catalog;
	struct nc_block_id root;
	bool finished;
};

/* One request. The owner sets `data`, which has room for NC_BLOCK_BYTES. */
struct nc_cut {
	struct nc_job job;
	struct nc_cutter *cutter;
	uint8_t *data;
	struct nc_block block;
	const void *memory; /* where the block is, if not in the files */
	int err;
	struct nc_error error;
};

/* Lists the files. @cutter is zeroed; close it after a failure too. */
int nc_cutter_open(struct nc_cutter *cutter, const struct nc_cutter_input *input,
		   struct nc_error *error);
void nc_cutter_close(struct nc_cutter *cutter);

/* Cuts the next block. After the last they come back empty, placed at the stream's end. */
void nc_cutter_next(struct nc_cutter *cutter, struct nc_cut *cut, nc_job_fn *done);

/* Reads @block from the files again, and fails if it no longer has that ID. */
void nc_cutter_again(struct nc_cutter *cutter, struct nc_cut *cut, const struct nc_block *block,
		     nc_job_fn *done);

/* Copies @bytes of @memory, and names them. */
void nc_cutter_name(struct nc_cutter *cutter, struct nc_cut *cut, const void *memory,
		    uint32_t bytes, nc_job_fn *done);

/* Reads a block of the catalog for a node, which verifies it. */
void nc_cutter_load(struct nc_cutter *cutter, struct nc_cut *cut,
		    const struct nc_catalog_entry *entry, nc_job_fn *done);

/* Says that the file at @at, or one after it in the same block, is not as it was. */
int nc_cutter_fail_changed(const struct nc_cutter *cutter, struct nc_block_place at,
			   struct nc_error *error);

static inline struct nc_cut *nc_cut_of(struct nc_job *job)
{
	return container_of(job, struct nc_cut, job);
}

#endif
