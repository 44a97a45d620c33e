/* The directories of an output: made before any content, and given their attributes after it. */
#ifndef NC_FILES_SINK_FOLDER_H
#define NC_FILES_SINK_FOLDER_H

#include "files/sink/claim.h"

/* Up to this many files or directories are synced one by one: syncfs() waits for others' too. */
#define NC_FEW_SYNCS 8

/* At most this much content that is whole waits for its names, to save syncs or renames. */
#define NC_UNNAMED_BYTES (64U << 20)

/* What was found and done at an entry's name before any content. */
enum nc_mark {
	NC_MARK_OLDER = 1 << 0, /* a file had it */
	NC_MARK_IN_OLD_TREE =
		1 << 1,	       /* with --atomic: that file, or a directory, is the old tree's */
	NC_MARK_HELD = 1 << 2, /* it gets its name only once everything has been verified */
	NC_MARK_OBSTRUCTED = 1 << 3, /* and a directory has to go first */

	/* Of directories. */
	NC_MARK_MADE = 1 << 4,	       /* by this output, so nothing in it is in the way */
	NC_MARK_STAGED = 1 << 5,       /* it is a stage, or is in one */
	NC_MARK_BEYOND_MOUNT = 1 << 6, /* seen from its top-level directory */
	NC_MARK_MAY_FOLD = 1 << 7,
	NC_MARK_UNLOCKED = 1 << 8, /* its old mode has to be restored */
};

struct nc_folder {
	struct nc_walk walk;
	struct nc_walk
		old_walk; /* it knows no stages, so with --atomic it leads into the old tree */
	const struct nc_stem *stem;
	uid_t owner; /* of a new file */
	bool delete_others, atomic;

	uint16_t *marks;		   /* indexed by entry */
	uint16_t *old_modes;		   /* likewise */
	struct nc_small_tree *small_trees; /* in the listing's order */
	size_t small_tree_count, small_tree_room;
	uint32_t directory_count;
	dev_t device;
	bool has_mounts; /* so syncfs() on the folder does not cover everything */
	bool may_fold;	 /* as nc_may_fold_names() says of the top level */
	bool sync;
	bool unsynced; /* it has content that only syncfs() covers */
};

/*
 * Makes @path with its parents and fills @folder, which is zeroed but for its walk's monitor. Close
 * it after a failure too.
 */
int nc_folder_open(struct nc_folder *folder, const char *path, bool sync, struct nc_error *error);

/*
 * Makes the directories of the walk's manifest, or makes them writable. Fails if anything is in an
 * entry's way, another entry included. Set `stem` and `owner` first.
 */
int nc_folder_prepare(struct nc_folder *folder, struct nc_error *error);

/*
 * Whether the entry's directory is new and hidden, so that nobody takes a file in it for whole. A
 * later attempt verifies what it finds there.
 */
bool nc_folder_hides(const struct nc_folder *folder, uint32_t index);

/* The sender's patterns for the entry at @index, among its top-level directory's extensions. */
struct nc_extensions nc_folder_rules(const struct nc_folder *folder, uint32_t index);

/* Makes the names in the directory @fd durable. Returns 0, or -1 with errno set. */
int nc_folder_sync(const struct nc_folder *folder, int fd);

/* Sets the directories' attributes and, with sync, makes every name durable. */
int nc_folder_finish(struct nc_folder *folder, struct nc_error *error);

/* If the folder was not finished, directories that were made writable get their modes back. */
void nc_folder_close(struct nc_folder *folder);

#endif
