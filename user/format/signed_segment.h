/*
 * A signed segment is an ordinary one with a flag in its head, followed by a trailer. What is
 * signed is the head's digest, so the signature covers the transfer, the segment's place and every
 * byte at no further cost. A block is not signed, as its table is.
 */
#ifndef NC_FORMAT_SIGNED_SEGMENT_H
#define NC_FORMAT_SIGNED_SEGMENT_H

#include "crypto/signature.h"
#include "format/segment.h"

struct nc_segment_trailer {
	__be64 version;
	struct nc_signature signature;
};

_Static_assert(sizeof(struct nc_segment_trailer) == NC_TRAILER_BYTES,
	       "its size is part of the wire format");

struct nc_segment_signing {
	const struct nc_signer *signer; /* or NULL */
	const char *group;
	uint64_t version;
};

/*
 * Signs a segment that is complete, and has room for the trailer; or with no signer leaves it as it
 * is. The same segment always gets the same bytes, as a repair must.
 */
int nc_segment_sign(struct nc_segment *segment, const struct nc_segment_signing *signing,
		    struct nc_error *error);

/* For a whole segment that has yet to be verified. */
bool nc_segment_is_signed(const struct nc_segment *segment);

/* The same segment without its trailer, which is put in @trailer, or zeros if it has none. */
struct nc_segment nc_segment_without_trailer(const struct nc_segment *segment,
					     struct nc_segment_trailer *trailer);

/* What a trailer with @version is a signature of. It points into @segment. */
struct nc_statement nc_segment_statement(const struct nc_segment *segment, const char *group,
					 uint64_t version);

#endif
