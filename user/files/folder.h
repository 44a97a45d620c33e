/* The directories of an output: made before any content, and given their attributes after it. */
#ifndef NC_FILES_FOLDER_H
#define NC_FILES_FOLDER_H

#include "files/walk.h"

/* Up to this many files or directories are synced one by one: syncfs() waits for others' too. */
#define NC_FEW_SYNCS 8

struct nc_directory;

struct nc_folder {
	struct nc_walk walk;
	struct nc_directory *directories; /* indexed by entry */
	bool *has_older;		  /* likewise: a file had the name at the start */
	uint32_t directory_count;
	dev_t device;
	bool has_mounts; /* so syncfs() on the folder does not cover everything */
	bool sync;
	bool unsynced; /* it has content that only syncfs() covers */
};

/* Makes @path with its parents and fills a zeroed @folder. Close it after a failure too. */
int nc_folder_open(struct nc_folder *folder, const char *path, bool sync, struct nc_error *error);

/* Makes the directories, or makes them writable, and fails if anything is in an entry's way. */
int nc_folder_prepare(struct nc_folder *folder, const struct nc_manifest *manifest,
		      struct nc_error *error);

/* Sets the directories' modes and times and, with sync, makes every name durable. */
int nc_folder_finish(struct nc_folder *folder, struct nc_error *error);

/* If the folder was not finished, directories that were made writable get their modes back. */
void nc_folder_close(struct nc_folder *folder);

#endif
