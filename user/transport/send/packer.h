/* Makes a sender's sealed segments, out of files or a stream. For the worker thread. */
#ifndef NC_TRANSPORT_SEND_PACKER_H
#define NC_TRANSPORT_SEND_PACKER_H

#include "files/source/source.h"
#include "nearcast.h"
#include "transport/layout.h"

struct nc_packer {
	struct nc_source *source; /* NULL for a stream */
	struct nc_layout layout;
	uint64_t *seals; /* the start of each one made, to tell if a second reading differs */

	int fd;
	uint64_t stream_bytes;
	bool stream_ended;
};

int nc_packer_open(struct nc_packer *packer, const struct nearcast_options *options,
		   struct nc_monitor *monitor, struct nc_error *error);
void nc_packer_close(struct nc_packer *packer);

/*
 * Fills @segment, which has its transfer, its number and room for NC_SEGMENT_BYTES. Returns the
 * bytes of content in it. A stream's segments come once each, in order, and end with
 * NC_SEGMENT_END.
 */
int nc_packer_fill(struct nc_packer *packer, struct nc_segment *segment, struct nc_error *error);

#endif
