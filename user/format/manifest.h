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
#include "util/error.h"

#define NC_MANIFEST_VERSION	1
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
};

struct nc_entry {
	const char *name;
	const char *target; /* of a symlink */
	uint64_t size;	    /* of a file; 0 for the other kinds */
	struct timespec mtime;
	uint32_t parent; /* an earlier entry, or NC_NO_PARENT */
	uint16_t mode;
	uint8_t kind;
};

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
