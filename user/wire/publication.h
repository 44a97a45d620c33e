/*
 * What a published name stands for, and its bytes in messages, in Redis and on disk. Those are a
 * record of fixed size, which is all that version 1 knows, and a list of typed extensions.
 */
#ifndef NC_WIRE_PUBLICATION_H
#define NC_WIRE_PUBLICATION_H

#include "format/block.h"
#include "wire/address.h"

struct nc_publication {
	/* The record, laid out as it is sent. */
	char name[NC_GROUP_BYTES];
	__be64 version; /* nanoseconds since 1970, and above that of the one it replaces */
	__be64 content_bytes;
	struct nc_block_ref root; /* of version 1 */
	struct nc_address origin; /* the node that pins it */
	__be32 files;
	__u8 withdrawn; /* unpublished; it stays for a time, to outrank an origin that was away */
	__u8 reserved[3];

	/* The extensions. Each is zero if it is absent, as when a version-1 program passed it on.
	 */
	struct nc_block_ref root_v2; /* of the same tree, cut on content */
};

#define NC_PUBLICATION_BYTES offsetof(struct nc_publication, root_v2) /* of the record */

_Static_assert(NC_PUBLICATION_BYTES == 208, "this size is part of the wire format");

/* A list of extensions is its size (2), and for each a type (1), a size (2) and a value. */
#define NC_NO_EXTENSIONS_BYTES 2

enum nc_extension_type {
	NC_EXTENSION_ROOT_V2 = 1,
};

/* Reads a record and leaves no extensions. Returns false if it had to cut the name to end it. */
bool nc_publication_read(struct nc_publication *publication, const void *record);

size_t nc_extensions_bytes(const struct nc_publication *publication);

static inline bool nc_has_extensions(const struct nc_publication *publication)
{
	return nc_extensions_bytes(publication) > NC_NO_EXTENSIONS_BYTES;
}

/* Returns the end of what it wrote. */
uint8_t *nc_extensions_write(uint8_t *out, const struct nc_publication *publication);

/* Skips unknown types. Returns the size of the list, or 0 if it is malformed or exceeds @room. */
size_t nc_extensions_read(struct nc_publication *publication, const uint8_t *in, size_t room);

/*
 * A page is how a message carries publications: all their records, and then a list of extensions
 * for each. A version-1 reader stops after the records, and a version-1 writer sends no lists.
 */
size_t nc_page_bytes(const struct nc_publication *publications, unsigned int count);
uint8_t *nc_page_write(uint8_t *out, const struct nc_publication *publications, unsigned int count);

/* Returns false if the page is malformed. Bytes may follow it. */
bool nc_page_read(struct nc_publication *publications, unsigned int count, const uint8_t *in,
		  size_t room);

/* The root that this release fetches and shows. */
static inline const struct nc_block_ref *
nc_publication_root(const struct nc_publication *publication)
{
	return publication->root_v2.bytes ? &publication->root_v2 : &publication->root;
}

#endif
