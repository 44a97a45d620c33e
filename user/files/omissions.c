#include "files/omissions.h"
#include "files/attributes.h"

#include <stdlib.h>
#include <string.h>

/* The top-level names, which a listing has in order. */
struct tops {
	const char **names;
	size_t count;
};

static int compare(const void *name, const void *top)
{
	return strcmp(name, *(const char *const *)top);
}

/* Judges by the target's text, as if each name in it were a directory's. */
static bool leads_out(const struct nc_manifest *manifest, const struct tops *tops,
		      const struct nc_entry *link)
{
	char target[NC_MANIFEST_MAX_TARGET + 1], *rest = target;
	uint32_t directory = link->parent, levels_below = 0;

	if (*link->target == '/')
		return true;
	memcpy(target, link->target, strlen(link->target) + 1);
	for (const char *name; (name = strsep(&rest, "/"));) {
		bool outside = directory == NC_NO_PARENT && !levels_below;

		if (!*name || !strcmp(name, "."))
			continue;
		if (outside && !bsearch(name, tops->names, tops->count, sizeof(name), compare))
			return true;
		if (strcmp(name, "..") != 0)
			levels_below++;
		else if (levels_below)
			levels_below--;
		else
			directory = manifest->entries[directory].parent;
	}
	return directory == NC_NO_PARENT && !levels_below;
}

void nc_warn_of_special_bits(const struct nc_walk *walk, const struct nc_entry *entry, mode_t mode)
{
	if (mode & NC_SPECIAL_BITS)
		nc_warn(walk->monitor, NC_WARNING_SPECIAL_BITS,
			"%s has mode %04o, but a transfer does not carry setuid or setgid bits, owners, hard links, ACLs or extended attributes; a receiver's own identical file keeps what it has",
			nc_walk_path(walk, entry).text, mode & ALLPERMS);
}

int nc_warn_of_omissions(const struct nc_walk *walk, struct nc_error *error)
{
	const struct nc_manifest *manifest = walk->manifest;
	const struct nc_entry *end = manifest->entries + manifest->count, *first = NULL;
	struct tops tops = { .names = calloc(manifest->count, sizeof(*tops.names)) };
	uint32_t outer_links = 0;

	if (!tops.names)
		return nc_fail_errno(error, "cannot check the listing's symlinks");
	for (const struct nc_entry *entry = manifest->entries; entry < end; entry++) {
		if (entry->parent == NC_NO_PARENT)
			tops.names[tops.count++] = entry->name;
	}
	for (const struct nc_entry *entry = manifest->entries; entry < end; entry++) {
		if (entry->kind == NC_ENTRY_FILE)
			nc_warn_of_special_bits(walk, entry, entry->mode);
		if (entry->kind == NC_ENTRY_SYMLINK && leads_out(manifest, &tops, entry) &&
		    !outer_links++)
			first = entry;
	}
	free(tops.names);
	if (first)
		nc_warn(walk->monitor, NC_WARNING_OUTER_LINKS,
			"%u symlink%s out of the tree and may dangle: %s -> %.200s%s; send or publish with --dereference to carry what symlinks point to",
			outer_links, outer_links == 1 ? " leads" : "s lead",
			nc_walk_path(walk, first).text, first->target,
			outer_links == 1 ? "" : " is the first");
	return 0;
}
