/*
 * Numbers a sender's segments, and makes any of them on the pool: the next in turn, or an older one
 * of files again. In format 2 it remembers each table and block, as a repair must have the very
 * bytes that were first sent.
 */
#ifndef NC_TRANSPORT_SEND_SEGMENT_MAKER_H
#define NC_TRANSPORT_SEND_SEGMENT_MAKER_H

#include "format/signed_segment.h"
#include "transport/send/v1_packer.h"

/* A block or a run of zeros, as it has been cut. */
struct nc_made_block {
	struct nc_block block;
	struct nc_record_form form;
};

struct nc_planned_segment {
	struct nc_block block; /* of a table, only the place counts */
	union {
		struct nc_record_form form;	/* of a block, or a piece of the listing */
		struct nc_table_entry *entries; /* of a table */
	};
	uint8_t kind;
	uint8_t entry_count;
	bool offered; /* it did not go as live data */
};

struct nc_segment_maker {
	struct nc_cutter cutter;
	uint64_t transfer;
	struct nc_segment_signing signing; /* the owner sets it, before a segment is made */
	uint64_t listing_segments;
	struct nc_v1_packer v1;
	struct nc_planned_segment *plan; /* of files in format 2 */
	size_t planned, room;
};

/* @maker is zeroed. Close it after a failure too. */
int nc_segment_maker_open(struct nc_segment_maker *maker, const struct nc_cutter_input *input,
			  uint64_t transfer, struct nc_error *error);
void nc_segment_maker_close(struct nc_segment_maker *maker);

/* Before the first segment of files in format 1 is made. May be repeated. */
int nc_segment_maker_allow_v1(struct nc_segment_maker *maker, struct nc_error *error);

/* Returns NULL for a stream, and for a number that has yet to be given out. */
struct nc_planned_segment *nc_segment_maker_find(const struct nc_segment_maker *maker,
						 uint64_t number);

/*
 * Gives the next numbers to a table and to the blocks among its @count entries; or with none, to
 * the root. Returns false without memory.
 */
bool nc_segment_maker_plan(struct nc_segment_maker *maker, const struct nc_made_block *entries,
			   size_t count);

/* Makes a table or the root, in new memory, for a @segment that has its number. It is quick. */
int nc_segment_maker_make_index(const struct nc_segment_maker *maker, struct nc_segment *segment,
				struct nc_error *error);

/*
 * Begins any other segment of files that has a number. The job's effort counts only the first time.
 * When `done` is called, the job needs nc_segment_maker_complete(), which returns how it went.
 */
void nc_segment_maker_begin(struct nc_segment_maker *maker, struct nc_segment_job *job,
			    bool format_1, nc_job_fn *done);

/* Also for a job that the cutter has filled with a block, once that has a number. */
int nc_segment_maker_complete(struct nc_segment_maker *maker, struct nc_segment_job *job,
			      struct nc_error *error);

#endif
