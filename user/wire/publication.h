/*
 * What a published name stands for, and its bytes in messages, in Redis and on disk. Those are a
 * record of fixed size, which is all that version 1 knows, and a list of typed extensions.
 */
#ifndef NC_WIRE_PUBLICATION_H
#define NC_WIRE_PUBLICATION_H

#include <endian.h>

#include "crypto/signature.h"
#include "format/block.h"
#include "wire/address.h"
#include "wire/name.h"

#define NC_MAX_COPIES 16

/*
 * There are three kinds: a name's content; a name's withdrawal; and a group's last published
 * version, which refers to a name's content and pins nothing itself.
 */
struct nc_publication {
	/* The record, laid out as it is sent. */
	char name[NC_GROUP_BYTES]; /* the key; see nc_publication_name() */
	__be64 version; /* above that of the one it replaces; by default, ns since 1970 */
	__be64 content_bytes;
	struct nc_block_ref root; /* of version 1, if the content has such a root */
	struct nc_address origin; /* a node that pins it */
	__be32 files;
	__u8 withdrawn; /* set in all but a name's content, so that no resolver lists them */
	__u8 reserved[3];

	/* The extensions. Each is zero if absent, as when a version-1 program has passed it on. */
	__be64 published_ns;	       /* by its node's clock, if the publisher chose the version */
	__be64 displaces;	       /* the version of a forged record that it outranks */
	struct nc_block_ref root_v2;   /* of the same tree, cut on content */
	struct nc_signature signature; /* of nc_publication_statement() */
	__u8 copies;		       /* the nodes that are to pin it, if more than one */
	__u8 held_copies;	       /* in a node's list: those that do */
	char content_key[NC_GROUP_BYTES]; /* of a group's last version: the name that pins it */
	char full_name[NC_MAX_NAME + 1];  /* the name or the group, unless that is the key */
};

#define NC_PUBLICATION_BYTES offsetof(struct nc_publication, published_ns) /* of the record */

_Static_assert(NC_PUBLICATION_BYTES == 208, "this size is part of the wire format");

/* A list of extensions is its size (2), and for each a type (1), a size (2) and a value. */
#define NC_NO_EXTENSIONS_BYTES 2

enum nc_extension_type {
	NC_EXTENSION_ROOT_V2 = 1,
	NC_EXTENSION_FULL_NAME = 2,
	NC_EXTENSION_SIGNATURE = 3,
	NC_EXTENSION_COPIES = 4,
	NC_EXTENSION_HELD_COPIES = 5,
	NC_EXTENSION_PUBLISHED = 6,
	NC_EXTENSION_CONTENT_KEY = 7,
	NC_EXTENSION_DISPLACES = 8,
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

/* @name has at most NC_MAX_NAME bytes. It is a group's if `content_key` has been set. */
void nc_publication_set_name(struct nc_publication *publication, const char *name);

/* Whether its key is the one that its kind and its full name give. */
bool nc_publication_has_right_key(const struct nc_publication *publication);

static inline const char *nc_publication_name(const struct nc_publication *publication)
{
	return *publication->full_name ? publication->full_name : publication->name;
}

static inline bool nc_is_last_of_group(const struct nc_publication *publication)
{
	return *publication->content_key;
}

static inline bool nc_is_withdrawal(const struct nc_publication *publication)
{
	return publication->withdrawn && !nc_is_last_of_group(publication);
}

static inline uint64_t nc_publication_time_ns(const struct nc_publication *publication)
{
	return be64toh(publication->published_ns ?: publication->version);
}

/* What a signature covers beside the name and the version. It has no padding. */
struct nc_signed_fields {
	__be64 content_bytes;
	struct nc_block_ref root, root_v2;
	__be32 files;
	__u8 withdrawn, copies, zero[2];
	char content_key[NC_GROUP_BYTES];
};

/* The statement points into @publication, and into @fields, which this fills in. */
struct nc_statement nc_publication_statement(const struct nc_publication *publication,
					     struct nc_signed_fields *fields);

/* Whether two with one key agree in their versions, and in all that a signature covers. */
bool nc_publication_is_same(const struct nc_publication *a, const struct nc_publication *b);

/* The root that this release fetches and shows. */
static inline const struct nc_block_ref *
nc_publication_root(const struct nc_publication *publication)
{
	return publication->root_v2.bytes ? &publication->root_v2 : &publication->root;
}

#endif
