/*
 * What a receiver knows of each segment of files in format 2, from tables and from the segments
 * themselves. It examines them in order: that follows the chain of tables, checks that the blocks
 * take up the files exactly, and gives the sink its chance to recall each block before it is
 * fetched.
 */
#ifndef NC_TRANSPORT_RECV_BLOCK_MAP_H
#define NC_TRANSPORT_RECV_BLOCK_MAP_H

#include "format/segment.h"
#include "wire/summary.h"

struct nc_mapped_table {
	struct nc_block_place end; /* of what it lists */
	uint8_t blocks;		   /* among its refs */
	uint8_t count;
	struct nc_block_ref refs[];
};

struct nc_mapped_segment {
	struct nc_block block;	       /* of a table, only the place counts */
	struct nc_mapped_table *table; /* of a table */
	uint32_t stored_bytes;	       /* of a block's record, if its table has told */
	uint8_t kind;		       /* 0 while it is unknown */
	bool recalled;
};

/* Starts as zeros. */
struct nc_block_map {
	const struct nc_manifest *manifest;
	struct nc_mapped_segment *segments;
	size_t room;
	uint8_t cut_bits;

	uint64_t examined;	  /* the first segment that has not been */
	uint64_t next_table;	  /* where the chain says that a table or the root comes */
	struct nc_block_place at; /* where the next table must begin */
	uint64_t newest_table;
	uint64_t small_blocks; /* in a row, at the end of the newest table */
	uint64_t ref_count;    /* in all the tables */
	uint64_t end;	       /* the number of segments; 0 until the root has come */
};

void nc_block_map_begin(struct nc_block_map *map, const struct nc_manifest *manifest);
void nc_block_map_free(struct nc_block_map *map);

/* Takes a decoded table, block or root. Fails if it does not agree with what is known. */
int nc_block_map_take(struct nc_block_map *map, const struct nc_segment *segment,
		      struct nc_error *error);

/* Returns NULL unless segment @number is known to be a block. */
struct nc_mapped_segment *nc_block_map_find(const struct nc_block_map *map, uint64_t number);

/*
 * Moves `examined` over tables and the root. Returns 1 if it stands at a block, which the caller
 * passes with nc_block_map_pass(), or 0 if it waits for a segment.
 */
int nc_block_map_advance(struct nc_block_map *map, struct nc_error *error);
void nc_block_map_pass(struct nc_block_map *map, bool recalled);

/* Once all has been examined: fails unless the blocks make the root that the sender has named. */
int nc_block_map_check_root(const struct nc_block_map *map, const struct nc_secret *secret,
			    struct nc_error *error);

/* This receiver's answer to the newest table. The sender has reached segment @frontier. */
struct nc_holdings nc_block_map_holdings(const struct nc_block_map *map, uint64_t frontier);

/* Returns the number of a decoded table's entries, or 0 if it cannot have that size. */
size_t nc_table_entry_count(const struct nc_segment *segment);

int nc_fail_out_of_place(uint64_t number, struct nc_error *error);

#endif
