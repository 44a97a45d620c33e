/*
 * Pins every block that a publication's roots lead to, and pulls from the publisher what the store
 * lacks. With two roots, the content's blocks are taken only in version 2; see v1_adapter.h.
 */
#ifndef NC_CONTENT_UPLOAD_H
#define NC_CONTENT_UPLOAD_H

#include "content/fetch.h"

#define NC_UPLOAD_LANES 8

struct nc_upload_lane {
	struct nc_waiter waiter;
	struct nc_upload *upload;
	size_t index; /* of a ref */
	unsigned int tries;
	bool busy;
	bool fetching; /* the block that it waits for is coming from this upload's publisher */
};

/* What one root has said. Its tables are among the record's refs. */
struct nc_upload_root {
	size_t first_table, table_count;
	uint64_t content_bytes, listing_bytes; /* a root that has been read has a listing */
	uint32_t files;
};

struct nc_upload {
	struct nc_block_cache *cache;
	struct nc_fetcher *fetcher;
	struct nc_peer
		publisher; /* it hears only the address that it asked, and only its own keys */
	struct nc_disk_record *record; /* its refs are those pinned so far, the roots first */
	void (*ended)(struct nc_upload *upload, const char *failure);
	bool from_nodes; /* the publisher is a node, so any holder of a block will do */

	struct nc_upload_root roots[2];
	size_t root_count;
	size_t room, next;
	uint64_t held_bytes;
	struct nc_upload_lane lanes[NC_UPLOAD_LANES];
	struct event *timer;
	struct nc_error error;
	bool failed, lacks_room;
};

/* The first six fields are set. `ended` is called from the event loop, with NULL for success. */
bool nc_upload_begin(struct nc_upload *upload);

/* Leaves the record's refs pinned. Safe on a zeroed one, and twice. */
void nc_upload_stop(struct nc_upload *upload);

#endif
