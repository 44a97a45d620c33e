/*
 * A claim on the hidden names that one publication or group uses in a folder. Its file is a lock,
 * and tells a later attempt where to look for what this one left. docs/reference/manifest.md has
 * the format.
 */
#ifndef NC_FILES_SINK_CLAIM_H
#define NC_FILES_SINK_CLAIM_H

#include "files/walk.h"

#include <sys/types.h>

/* ".nc-" and 16 digits: the name of a claim's file, and the start of every hidden name. */
struct nc_stem {
	char text[21];
};

struct nc_hidden_name {
	char text[NC_MANIFEST_MAX_NAME + 1];
};

struct nc_hidden_name nc_stem_name(const struct nc_stem *stem, const char *suffix);

/* The hidden name for an entry called @final. It is empty if that cannot be hashed. */
struct nc_hidden_name nc_stem_hide(const struct nc_stem *stem, const char *final,
				   const char *suffix);

/* Whether @name is one of the stem's hidden files. */
bool nc_stem_hides(const struct nc_stem *stem, const char *name);

/* Removes a hidden file, or a hidden directory with all that is in it, as far as it can. */
void nc_remove_hidden(const struct nc_walk *walk, int dir_fd, const char *name);

struct nc_claim {
	const struct nc_walk *walk; /* NULL unless the claim is held */
	struct nc_stem stem;
	uid_t owner;
	int fd;
	size_t bytes;	/* of the file */
	bool inherited; /* an earlier attempt may have left hidden files */
};

/*
 * Fills a zeroed @claim for the @kind of thing called @name. New files in the walk's folder belong
 * to @owner. Fails with -EBUSY if another holds the claim, and with -ENOLCK if the file system
 * has no locks.
 */
int nc_claim_take(struct nc_claim *claim, const struct nc_walk *walk, uid_t owner, const char *kind,
		  const char *name, struct nc_error *error);

/* Call this before hidden files are made for the walk's manifest. */
int nc_claim_extend(struct nc_claim *claim, struct nc_error *error);

/* Removes the hidden files that earlier attempts left, as far as it can. */
void nc_claim_sweep(struct nc_claim *claim);

/* Unless it is to be kept, sweeps and removes the claim's file. Safe on a zeroed @claim. */
void nc_claim_release(struct nc_claim *claim, bool keep);

/* Opens or makes a file of the holder's own, called by the stem and @suffix. */
int nc_claim_open_file(const struct nc_claim *claim, const char *suffix, struct nc_error *error);
void nc_claim_remove_file(const struct nc_claim *claim, const char *suffix);

#endif
