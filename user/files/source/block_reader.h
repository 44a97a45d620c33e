/* Reads a source's content from start to end, one block or run of zeros at a time. */
#ifndef NC_FILES_SOURCE_BLOCK_READER_H
#define NC_FILES_SOURCE_BLOCK_READER_H

#include "files/source/source.h"
#include "format/cut.h"

struct nc_block_reader {
	struct nc_source *source;
	uint64_t *paths; /* as for nc_cut_pack() */
	struct nc_block_place next;
	struct nc_cut_file file; /* the large file that `next` is in */
	struct nc_error *error;	 /* of the call that is under way */
};

/* @source must outlive @reader, which must not move. Closing is safe on a zeroed one. */
int nc_block_reader_open(struct nc_block_reader *reader, struct nc_source *source,
			 struct nc_error *error);
void nc_block_reader_close(struct nc_block_reader *reader);

/*
 * Sets @block's place and its ref. For a run of zeros that is all. For a block, the bytes are in
 * @data, which has room for NC_BLOCK_BYTES, and the ref still lacks its ID. After the last, and
 * after a failure, the ref's size is 0.
 */
int nc_block_reader_next(struct nc_block_reader *reader, struct nc_block *block, uint8_t *data,
			 struct nc_error *error);

#endif
