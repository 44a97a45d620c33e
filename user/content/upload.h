/* Pins every block that a root leads to, and pulls from the publisher what the store lacks. */
#ifndef NC_CONTENT_UPLOAD_H
#define NC_CONTENT_UPLOAD_H

#include "content/block_cache.h"
#include "content/disk.h"

#define NC_INTAKE_LANES 8

struct nc_intake_lane {
	struct nc_waiter waiter;
	struct nc_intake *intake;
	size_t index; /* of a ref */
	unsigned int tries;
	bool busy;
	bool fetching; /* the block that it waits for is coming from its own host */
};

struct nc_intake {
	struct nc_content *content;
	struct nc_peer host; /* it hears only the address that it asked, and only its own keys */
	struct nc_disk_record *record; /* its refs are those pinned so far: the root, then tables */
	void (*ended)(struct nc_intake *intake, const char *failure);

	size_t room, next, table_count;
	uint64_t held_bytes;
	struct nc_intake_lane lanes[NC_INTAKE_LANES];
	struct event *timer;
	struct nc_error error;
	bool failed;
};

/* The first four fields are set. `ended` is called from the event loop, with NULL for success. */
bool nc_intake_begin(struct nc_intake *intake);

/* Leaves the record's refs pinned. Safe on a zeroed one, and twice. */
void nc_intake_stop(struct nc_intake *intake);

#endif
