/*
 * The typed extensions of a listing's entry, in their encoded form: a type in 1 byte, a length in
 * 4, and a value. docs/reference/manifest.md describes them.
 */
#ifndef NC_FORMAT_EXTENSIONS_H
#define NC_FORMAT_EXTENSIONS_H

#include "util/base.h"

#include <sys/types.h>

#define NC_MAX_XATTR_NAME  255
#define NC_MAX_XATTR_VALUE 65536

/* Points into a listing or a builder. */
struct nc_extensions {
	const uint8_t *data;
	uint32_t bytes;
} __attribute__((packed, aligned(4))); /* a listing may have millions of them */

struct nc_owner {
	uid_t user;
	gid_t group;
};

struct nc_xattr {
	const char *name;
	const void *value;
	size_t bytes;
};

enum nc_xattr_class {
	NC_XATTR_NOT_CARRIED, /* it means something to one file system only */
	NC_XATTR_ORDINARY,    /* a file's owner may set it */
	NC_XATTR_PRIVILEGED,
};

enum nc_xattr_class nc_xattr_class(const char *name);

/* Returns what is wrong with @all, or NULL. The calls below are for those that have passed. */
const char *nc_extensions_fault(struct nc_extensions all, bool may_have_rules);

/* Each takes the next one of its type from @rest, or returns false or NULL. */
bool nc_extensions_next_xattr(struct nc_extensions *rest, struct nc_xattr *xattr);
const char *nc_extensions_next_rule(struct nc_extensions *rest);

/* Returns whether there is one. @owner may be NULL. */
bool nc_extensions_owner(struct nc_extensions all, struct nc_owner *owner);

/* Empty when zeroed. Add in order of type, and attributes in order of name. Free `data`. */
struct nc_extension_builder {
	uint8_t *data;
	size_t bytes, room;
};

/* These return false, with errno set, if there is no room. */
bool nc_extensions_add_owner(struct nc_extension_builder *builder, struct nc_owner owner);
bool nc_extensions_add_xattr(struct nc_extension_builder *builder, const struct nc_xattr *xattr);
bool nc_extensions_add_rule(struct nc_extension_builder *builder, bool include,
			    const char *pattern);

static inline struct nc_extensions nc_extensions_built(const struct nc_extension_builder *builder)
{
	return (struct nc_extensions){ builder->data, builder->bytes };
}

#endif
