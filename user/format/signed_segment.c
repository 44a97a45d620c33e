#include "format/signed_segment.h"

#include <endian.h>
#include <errno.h>

struct nc_statement nc_segment_statement(const struct nc_segment *segment, const char *group,
					 uint64_t version)
{
	return (struct nc_statement){ NC_SIGNS_SEGMENT, group, version,
				      nc_segment_head(segment)->digest, NC_HASH_BYTES };
}

int nc_segment_sign(struct nc_segment *segment, const struct nc_segment_signing *signing,
		    struct nc_error *error)
{
	struct nc_statement statement =
		nc_segment_statement(segment, signing->group, signing->version);
	struct nc_segment_trailer trailer = { .version = htobe64(signing->version) };
	struct nc_segment_head *head = nc_segment_head(segment);

	if (!signing->signer)
		return 0;
	head->reserved |= NC_SEGMENT_SIGNED;
	if (!nc_segment_digest(segment, head + 1, 1, head->digest) ||
	    !nc_sign(signing->signer, &statement, &trailer.signature))
		return nc_fail(error, ENOSYS, "OpenSSL cannot sign with Ed25519");
	memcpy(segment->data + segment->bytes, &trailer, sizeof(trailer));
	segment->bytes += sizeof(trailer);
	return 0;
}

bool nc_segment_is_signed(const struct nc_segment *segment)
{
	return segment->bytes >= NC_LEAST_SEGMENT + sizeof(struct nc_segment_trailer) &&
	       nc_segment_head(segment)->reserved & NC_SEGMENT_SIGNED;
}

struct nc_segment nc_segment_without_trailer(const struct nc_segment *segment,
					     struct nc_segment_trailer *trailer)
{
	struct nc_segment bare = *segment;

	*trailer = (struct nc_segment_trailer){};
	if (nc_segment_is_signed(segment)) {
		bare.bytes -= sizeof(*trailer);
		memcpy(trailer, bare.data + bare.bytes, sizeof(*trailer));
	}
	return bare;
}
