/*
 * The listing of a manifest: the names, kinds, modes, times and sizes of what a transfer carries.
 * A file's content is a run of blocks, each named by its SHA-256; the hashes travel with the
 * blocks, so that sending can start before everything has been read.
 *
 * An entry names its parent directory by index and has one path component for a name, so no
 * valid listing can express "..", an absolute path or a path through a symlink.
 */
#ifndef NC_FORMAT_MANIFEST_H
#define NC_FORMAT_MANIFEST_H

#include "format/block.h"
#include "format/extensions.h"
#include "util/error.h"

#define NC_MANIFEST_VERSION	2 /* the latest; a listing has the lowest that can express it */
#define NC_MANIFEST_MAX_ENTRIES (1U << 24)
#define NC_MANIFEST_MAX_BYTES	(1ULL << 30) /* encoded */
#define NC_MANIFEST_MAX_CONTENT (1ULL << 44) /* all files together */
#define NC_MANIFEST_MAX_DEPTH	2048
#define NC_MANIFEST_MAX_NAME	255
#define NC_MANIFEST_MAX_TARGET	4095
#define NC_NO_PARENT		UINT32_MAX

enum nc_entry_kind {
	NC_ENTRY_FILE = 1,
	NC_ENTRY_DIRECTORY = 2,
	NC_ENTRY_SYMLINK = 3,

	/* From version 2 on. */
	NC_ENTRY_HARD_LINK = 4, /* another name of the entry `first`, which has its attributes */
	NC_ENTRY_FIFO = 5,
	NC_ENTRY_SOCKET = 6,
	NC_ENTRY_CHARACTER_DEVICE = 7,
	NC_ENTRY_BLOCK_DEVICE = 8,
};

/* A copy can be added to another listing, once `parent` and `first` are indexes in that one. */
struct nc_entry {
	const char *name;
	const char *target; /* of a symlink */
	uint64_t size;	    /* of a file; 0 for the other kinds */
	struct timespec mtime;
	uint32_t parent; /* an earlier entry, or NC_NO_PARENT */
	uint16_t mode;
	uint8_t kind;
	bool partial; /* a directory that has more in it than is listed, so nothing there is deleted
		       */
	union {
		uint32_t first;	 /* an earlier entry, which is no directory and no hard link */
		uint32_t device; /* its major number, above NC_MINOR_BITS of its minor one */
	};
	struct nc_extensions extensions;
};

#define NC_MINOR_BITS 20

static inline bool nc_entry_is_device(const struct nc_entry *entry)
{
	return entry->kind == NC_ENTRY_CHARACTER_DEVICE || entry->kind == NC_ENTRY_BLOCK_DEVICE;
}

static inline bool nc_entry_is_special(const struct nc_entry *entry)
{
	return entry->kind >= NC_ENTRY_FIFO;
}

/* Whether it was listed with --archive, and so with its owner and all its extended attributes. */
static inline bool nc_entry_is_archived(const struct nc_entry *entry)
{
	return nc_extensions_owner(entry->extensions, NULL);
}

/* Between kinds and the S_IFMT bits of a mode. A hard link has none. */
mode_t nc_kind_format(enum nc_entry_kind kind);
enum nc_entry_kind nc_kind_of_mode(mode_t mode);

struct nc_manifest {
	struct nc_entry *entries;
	uint32_t count;
	uint32_t files;		/* entries of kind NC_ENTRY_FILE */
	uint64_t content_bytes; /* the sum of their sizes */
	uint8_t *encoded;	/* what travels; names and targets point into it */
	size_t encoded_bytes;
};

/*
 * Checks and indexes a listing from the network. Takes @encoded, which came from malloc(),
 * whether it succeeds or not.
 */
int nc_manifest_decode(struct nc_manifest *manifest, uint8_t *encoded, size_t bytes,
		       struct nc_error *error);

/* Safe on a zeroed manifest and after a failed decode. */
void nc_manifest_free(struct nc_manifest *manifest);

/* The entry that describes @entry's inode: itself, unless it is a hard link. */
static inline const struct nc_entry *nc_manifest_inode(const struct nc_manifest *manifest,
						       const struct nc_entry *entry)
{
	return entry->kind == NC_ENTRY_HARD_LINK ? &manifest->entries[entry->first] : entry;
}

/* These go through a directory, or the top level for NC_NO_PARENT. They return NULL at its end. */
const struct nc_entry *nc_manifest_first_child(const struct nc_manifest *manifest, uint32_t parent);
const struct nc_entry *nc_manifest_next_sibling(const struct nc_manifest *manifest,
						const struct nc_entry *entry);

/* Returns the path from the top level, from malloc(), or NULL. Needs only a name and a parent. */
char *nc_manifest_path(const struct nc_manifest *manifest, const struct nc_entry *entry);

/* Makes a listing. Start with a zeroed one, and free @manifest, which is valid after each entry. */
struct nc_builder {
	struct nc_manifest manifest;
	size_t entry_room;
	size_t byte_room;
	uint32_t depth; /* of the last entry */
};

/*
 * Appends a copy of @entry and returns its index, or refuses what nc_manifest_decode() would.
 * A directory is followed at once by all that is below it, and siblings come in strcmp() order.
 * Earlier entries and their names may move.
 */
int nc_builder_add(struct nc_builder *builder, const struct nc_entry *entry,
		   struct nc_error *error);

#endif
