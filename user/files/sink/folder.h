/* The directories of an output: made before any content, and given their attributes after it. */
#ifndef NC_FILES_SINK_FOLDER_H
#define NC_FILES_SINK_FOLDER_H

#include "files/sink/claim.h"

/* Up to this many files or directories are synced one by one: syncfs() waits for others' too. */
#define NC_FEW_SYNCS 8

struct nc_output_directory;

struct nc_folder {
	struct nc_walk walk;
	struct nc_output_directory *directories; /* indexed by entry */
	bool *has_older;			 /* likewise: a file had the name at the start */
	uint32_t directory_count;
	dev_t device;
	bool has_mounts; /* so syncfs() on the folder does not cover everything */
	bool may_fold;	 /* as nc_may_fold_names() says of the top level */
	bool sync;
	bool unsynced; /* it has content that only syncfs() covers */
};

/* Makes @path with its parents and fills @folder, which is zeroed but for its walk's monitor. Close
 * it after a failure too. */
int nc_folder_open(struct nc_folder *folder, const char *path, bool sync, struct nc_error *error);

/*
 * Makes the directories of the walk's manifest, or makes them writable. Fails if anything is in an
 * entry's way, another entry included. It makes and removes hidden names that start with @stem.
 */
int nc_folder_prepare(struct nc_folder *folder, const struct nc_stem *stem, struct nc_error *error);

/* Sets the directories' modes and times and, with sync, makes every name durable. */
int nc_folder_finish(struct nc_folder *folder, struct nc_error *error);

/* If the folder was not finished, directories that were made writable get their modes back. */
void nc_folder_close(struct nc_folder *folder);

#endif
