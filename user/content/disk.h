/*
 * A replica store's folder. docs/design/replicas.md has its format. A file gets its name only when
 * it is whole. One thread at a time may write blocks, and one records. All these calls block.
 */
#ifndef NC_CONTENT_DISK_H
#define NC_CONTENT_DISK_H

#include <dirent.h>

#include "wire/content.h"

#define NC_STORE_VERSION 2

#define NC_DISK_ALIGNMENT 4096

/* All but a pinned block leave the file system some room. */
enum nc_disk_write {
	NC_WRITE_CACHED,
	NC_WRITE_PINNED,
	NC_WRITE_DIRECT,  /* past the page cache, if the data is aligned and the file system can */
	NC_WRITE_DURABLE, /* after all that was written before is on stable storage */
};

struct nc_disk {
	const char *path;
	int folder; /* locked for as long as it is open */
	bool open;
};

/* A publication, and every block that it pins. */
struct nc_disk_record {
	struct nc_publication publication;
	struct nc_block_ref *refs;
	size_t count;
};

/*
 * Makes the folder if need be, and marks one of version 1 as of this version. Refuses one that is
 * in use, of a later version, or not a store.
 */
int nc_disk_open(struct nc_disk *disk, const char *path, struct nc_error *error);
void nc_disk_close(struct nc_disk *disk);

/* Paths are below the store's folder. Returns 0 or an errno. */
int nc_disk_write_file(const struct nc_disk *disk, const char *path, const void *data, size_t bytes,
		       enum nc_disk_write kind);

/* Returns the bytes read, up to @room, or a negative errno. */
ssize_t nc_disk_read_file(int folder, const char *path, size_t offset, void *data, size_t room);
DIR *nc_disk_open_folder(const struct nc_disk *disk, const char *path);

/* Calls @take for each record, whose refs last until it returns; and @damaged for each bad one. */
int nc_disk_list_records(const struct nc_disk *disk,
			 int (*take)(void *owner, const struct nc_disk_record *record),
			 void (*damaged)(void *owner, const char *path, const char *file),
			 void *owner, struct nc_error *error);

/* Puts all blocks on stable storage, and then replaces the name's record. 0 or an errno. */
int nc_disk_write_record(const struct nc_disk *disk, const struct nc_disk_record *record);
void nc_disk_delete_record(const struct nc_disk *disk, const char *name);

#endif
