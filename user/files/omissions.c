#include "files/omissions.h"
#include "files/attributes.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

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
	if ((mode & NC_SPECIAL_BITS) && !nc_entry_is_archived(entry))
		nc_warn(walk->monitor, NC_WARNING_SPECIAL_BITS,
			"%s has mode %04o, but a transfer does not carry setuid or setgid bits, owners, hard links, ACLs or extended attributes without --archive; a receiver's own identical file keeps what it has",
			nc_walk_path(walk, entry).text, mode & ALLPERMS);
}

static bool has_privileged_xattr(const struct nc_entry *entry)
{
	struct nc_extensions rest = entry->extensions;
	struct nc_xattr xattr;

	while (nc_extensions_next_xattr(&rest, &xattr)) {
		if (nc_xattr_class(xattr.name) == NC_XATTR_PRIVILEGED)
			return true;
	}
	return false;
}

void nc_warn_of_archive_mismatch(const struct nc_walk *walk)
{
	const struct nc_manifest *manifest = walk->manifest;
	uint32_t archived = 0, owners = 0, special_bits = 0, xattrs = 0, devices = 0;
	const struct nc_owner own = { geteuid(), getegid() };

	for (uint32_t i = 0; i < manifest->count; i++) {
		const struct nc_entry *entry = &manifest->entries[i];
		struct nc_owner owner;

		devices += nc_is_left_out(walk, entry);
		if (!nc_extensions_owner(entry->extensions, &owner))
			continue;
		archived++;
		owners += owner.user != own.user || owner.group != own.group;
		special_bits +=
			entry->kind != NC_ENTRY_DIRECTORY && (entry->mode & NC_SPECIAL_BITS);
		xattrs += has_privileged_xattr(entry);
	}
	if (walk->archive && !archived)
		nc_warn(walk->monitor, NC_WARNING_LEFT_OUT,
			"this was sent without --archive, so it has no owners, hard links or extended attributes to apply");
	if (!walk->archive && (owners || special_bits || xattrs || devices))
		nc_warn(walk->monitor, NC_WARNING_LEFT_OUT,
			"left out, as this receiver has not said --archive: owners (%u), setuid and setgid bits (%u), capabilities and other privileged attributes (%u), devices (%u)",
			owners, special_bits, xattrs, devices);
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
		/* An archive is often a system's root, whose symlinks are meant as they are. */
		if (entry->kind == NC_ENTRY_SYMLINK && !nc_entry_is_archived(entry) &&
		    leads_out(manifest, &tops, entry) && !outer_links++)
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
