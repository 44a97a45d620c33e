/* Verifies a receiver's segments and writes what they hold. For the worker thread. */
#ifndef NC_TRANSPORT_UNPACKER_H
#define NC_TRANSPORT_UNPACKER_H

#include "files/output.h"
#include "nearcast.h"
#include "transport/layout.h"

/* What the network thread needs to know. */
struct nc_unpacked {
	uint64_t segments; /* written */
	uint64_t end;	   /* the number of segments, or NC_NEVER while it is unknown */
	uint64_t bytes, total_bytes, files;
	bool any_order; /* until then, only segment number `segments` can be taken */
};

struct nc_unpacker {
	struct nc_unpacked so_far;
	struct nc_output *output; /* NULL when writing to `fd` */
	int fd;
	bool stream;

	uint8_t *listing;
	size_t listing_bytes;
	struct nc_manifest manifest;
	struct nc_layout layout;
};

int nc_unpacker_open(struct nc_unpacker *unpacker, const struct nearcast_options *options,
		     struct nc_error *error);

/* Removes unfinished files. */
void nc_unpacker_close(struct nc_unpacker *unpacker);

/*
 * Returns 1 once it is written, and 0 if it does not verify, in which case nothing of it has been.
 * The last segment also completes the output.
 */
int nc_unpacker_take(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		     struct nc_error *error);

#endif
