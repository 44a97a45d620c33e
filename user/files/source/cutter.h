/*
 * Cuts files or a stream into blocks, names them and makes their records, on the pool, for `send`
 * and `publish` alike. Its owner asks for one block at a time, and so decides how far it runs
 * ahead.
 */
#ifndef NC_FILES_SOURCE_CUTTER_H
#define NC_FILES_SOURCE_CUTTER_H

#include "crypto/hasher.h"
#include "files/source/block_reader.h"
#include "files/source/catalog.h"
#include "format/record.h"
#include "nearcast.h"
#include "policy/compression.h"

/* With no `path_count`, the stream at `fd`. */
struct nc_cutter_input {
	const char *const *paths;
	size_t path_count;
	int fd;
	bool dereference;
	bool publishing; /* as in struct nc_catalog */
	struct nc_monitor *monitor;
	const struct nearcast_options *options; /* may be NULL */
	const struct nc_secret *secret;		/* or NULL */
};

struct nc_cutter {
	struct nc_pool pool; /* the owner collects from it */
	struct nc_job_queue queue;
	struct nc_job_queue memory_queue;   /* its jobs read nothing, and so wait for no input */
	struct nc_job_queue hashed_queue;   /* the rest of the work on blocks of files */
	const struct nc_manifest *manifest; /* NULL for a stream */
	const struct nc_secret *secret;
	bool compressing; /* it is wanted, and there is no secret */

	/* Blocks of files are read and hashed in `queue`, and leave this list in order. */
	struct nc_hasher hasher;
	STAILQ_HEAD(, nc_cut) hashing;
	unsigned int hashing_count;

	/* For the jobs' `read`. */
	struct nc_source *source;
	struct nc_block_reader reader;
	int fd;
	uint64_t stream_bytes;
	bool stream_ended;
	_Atomic uint64_t
		gap_ns;	      /* the owner may set it: the least between a stream's short blocks */
	uint64_t next_cut_ns; /* until then, a stream's bytes wait for more */

	/* For their `commit`; and for the owner, once a cut has come back empty. */
	struct nc_catalog catalog;
	struct nc_block_id root;
	bool finished;
};

/* What it takes to make a block's record again, and to know that it has come out the same. */
struct nc_record_form {
	uint64_t checksum; /* of a compressed one */
	uint32_t bytes;	   /* 0 while it has not been decided */
	uint8_t encoding;
	int8_t level;
};

/* How a record is to be made. Zeros stand for no compression. */
struct nc_record_order {
	struct nc_record_form form; /* if it is decided, the record must come out so */
	struct nc_effort effort;    /* otherwise */
	bool defer; /* a block that may shrink stays plain, and its form undecided */
};

/* One request. The owner sets the first four fields, and `data` has room for NC_STORED_BYTES. */
struct nc_cut {
	uint8_t *data;
	struct nc_record_order order;
	bool takes_zstd; /* for nc_cutter_load(): the node does */
	bool may_rest;	 /* for nc_cutter_next() */

	/* The outcome. A run of zeros has only the first. */
	struct nc_block block;
	struct nc_record record; /* what `data` holds */
	struct nc_record_form form;
	struct nc_expense expense;
	int err;
	struct nc_error error;

	struct nc_job job;
	struct nc_hash_job hashing;
	STAILQ_ENTRY(nc_cut) link;
	bool left_hasher;
	nc_job_fn *done;
	struct nc_cutter *cutter;
	const void *memory; /* where the block is, if not in the files */
	bool clear;	    /* it is not to be encrypted */
	uint8_t *plain;	    /* a compressed block's bytes, for the catalog; see nc_cut_free() */
};

/* For one that has had an `effort` from a cutter that is publishing. It leaves `data`. */
void nc_cut_free(struct nc_cut *cut);

/* Lists the files. @cutter is zeroed; close it after a failure too. */
int nc_cutter_open(struct nc_cutter *cutter, const struct nc_cutter_input *input,
		   struct nc_error *error);
void nc_cutter_close(struct nc_cutter *cutter);

/*
 * Cuts the next block or run of zeros. After the last they come back empty, placed at the stream's
 * end. One that `may_rest` is cheaper to hash, but may not come back until more have been asked
 * for, or `hasher` is flushed.
 */
void nc_cutter_next(struct nc_cutter *cutter, struct nc_cut *cut, nc_job_fn *done);

/* How many are waiting for that. */
static inline unsigned int nc_cutter_resting(const struct nc_cutter *cutter)
{
	return cutter->hashing_count - cutter->hasher.feeding;
}

/* Reads @block from the files again, and fails if it no longer has that ID or the ordered form. */
void nc_cutter_again(struct nc_cutter *cutter, struct nc_cut *cut, const struct nc_block *block,
		     nc_job_fn *done);

/* Makes another record of @block from a copy of @record, which is not encrypted. */
void nc_cutter_recode(struct nc_cutter *cutter, struct nc_cut *cut, const struct nc_block *block,
		      const struct nc_record *record, nc_job_fn *done);

/* Copies @bytes of @memory, and names them. */
void nc_cutter_name(struct nc_cutter *cutter, struct nc_cut *cut, const void *memory,
		    uint32_t bytes, nc_job_fn *done);

/* Reads a block of the catalog for a node, which verifies it. It is the same each time. */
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
