/* Verifies a receiver's segments and writes what they hold. For the worker thread. */
#ifndef NC_TRANSPORT_RECV_UNPACKER_H
#define NC_TRANSPORT_RECV_UNPACKER_H

#include "files/sink/reuse.h"
#include "nearcast.h"
#include "transport/recv/journal.h"
#include "transport/layout.h"

/* What the network thread needs to know. */
struct nc_unpacked {
	uint64_t segments; /* written */
	uint64_t end;	   /* the number of segments, or NC_NEVER while it is unknown */
	uint64_t bytes, total_bytes, files;
	uint64_t reused_bytes; /* of `bytes` */
	size_t notes_read;     /* of the journal's; each now tells whether it is intact */
	bool any_order;	       /* until then, only segment number `segments` can be taken */
};

struct nc_unpacker {
	struct nc_unpacked so_far;
	struct nc_output *output; /* NULL when writing to `fd` */
	int fd;
	bool sync, stream;
	struct nc_monitor *monitor;

	uint8_t *listing;
	size_t listing_bytes;
	struct nc_manifest manifest;
	struct nc_layout layout;

	struct nc_journal journal;
	struct nc_reuse *reuse; /* only if the journal was resumed, or there are older files */
	struct nc_segment recalled;
};

int nc_unpacker_open(struct nc_unpacker *unpacker, const struct nearcast_options *options,
		     struct nc_monitor *monitor, struct nc_error *error);

/* Removes unfinished files and the journal, unless they are to be kept for a later receiver. */
void nc_unpacker_close(struct nc_unpacker *unpacker, bool keep);

/*
 * Before any segment is taken: resumes the folder's journal if it is of @transfer. Otherwise
 * removes what the group's last transfer left, and begins a journal unless this is a @stream. After
 * a failure the transfer can still be received, but not resumed.
 */
int nc_unpacker_follow(struct nc_unpacker *unpacker, const char *group, uint64_t transfer,
		       bool stream, __be64 receiver, struct nc_error *error);

/*
 * Returns 1 once it is written, and 0 if it does not verify, in which case nothing of it has been.
 * The last segment also completes the output.
 */
int nc_unpacker_take(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		     struct nc_error *error);

/*
 * Does a segment's worth of copying from older files, or of reading back what the journal lists.
 * Returns 0 if there is none.
 */
int nc_unpacker_read_back(struct nc_unpacker *unpacker, struct nc_error *error);

#endif
