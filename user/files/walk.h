/*
 * Finds a listing's entries on disk, one component at a time: no symlink on the way is followed
 * unasked, and a path may be of any length. Recently used directories stay open.
 */
#ifndef NC_FILES_WALK_H
#define NC_FILES_WALK_H

#include "files/handles.h"
#include "format/manifest.h"
#include "util/monitor.h"

/* A top-level entry that is found by a path of the user's, who may name a symlink. */
struct nc_argument {
	char *name;
	char *path;
};

struct nc_walk {
	const struct nc_manifest *manifest;
	int base_fd;		   /* where the top level is; the caller's to close */
	const char *base_path;	   /* for messages; NULL with @roots */
	struct nc_argument *roots; /* sorted by name; the caller's to free */
	size_t root_count;
	char **aliases;		    /* NULL, or by entry: if not NULL, a directory's name for now */
	bool archive;		    /* this end has said --archive */
	bool dereference;	    /* follow every symlink */
	struct nc_monitor *monitor; /* each use of the walk is a step of work */
	struct nc_handles directories;
};

/* The arguments of an *at() call. @dir_fd is valid until the walk is used again. */
struct nc_place {
	int dir_fd;
	const char *name;
	bool follow;
};

/* Returned by value, so that a call can be a printf argument. */
struct nc_path_text {
	char text[640];
};

int nc_argument_compare(const void *left, const void *right);

/* Returns the descriptor of the directory at @index, valid until the walk is used again.
 * NC_NO_PARENT gives `base_fd`. */
int nc_walk_into(struct nc_walk *walk, uint32_t index, struct nc_error *error);

/* These need only the name and parent of @entry, which need not be in the listing yet. */
int nc_walk_to(struct nc_walk *walk, const struct nc_entry *entry, struct nc_place *place,
	       struct nc_error *error);

/* The path as the user knows it; a long one loses its start. Leaves errno alone. */
struct nc_path_text nc_walk_path(const struct nc_walk *walk, const struct nc_entry *entry);

/* nc_fail_errno() with "cannot @action PATH". */
int nc_walk_fail(const struct nc_walk *walk, const struct nc_entry *entry, const char *action,
		 struct nc_error *error);

/* Fails unless @index is a file that has @bytes at @offset. */
int nc_walk_check_range(const struct nc_walk *walk, uint32_t index, uint64_t offset, size_t bytes,
			struct nc_error *error);

void nc_walk_close(struct nc_walk *walk);

#endif
