/* What --exclude leaves out at a sender, and so protects from deletion at a receiver. */
#ifndef NC_FILES_RULES_H
#define NC_FILES_RULES_H

#include "format/manifest.h"

/*
 * Appends a rule for each of the user's @patterns. As for rsync, one that starts with "+ " makes
 * an exception to the later ones, "- " is dropped, and "!" cancels those before it.
 */
int nc_rules_add(struct nc_extension_builder *builder, const char *const *patterns, size_t count,
		 struct nc_error *error);

/* The first rule among @extensions that matches decides. @path starts with a top-level name. */
bool nc_rules_exclude(struct nc_extensions extensions, const char *path, bool directory);

#endif
