/*
 * A draft is anything but a directory, under a hidden name beside its final place; or under its
 * own name, in a directory that is hidden. It is written, completed and then published. A call that
 * fails names the final path and discards the draft for good.
 */
#ifndef NC_FILES_SINK_DRAFT_H
#define NC_FILES_SINK_DRAFT_H

#include "files/sink/claim.h"

#include <sys/stat.h>

enum nc_draft_state {
	NC_DRAFT_ABSENT,
	NC_DRAFT_GROWING,
	NC_DRAFT_COMPLETE,
	NC_DRAFT_HELD, /* complete and synced, but not to be published before the end */
	NC_DRAFT_PUBLISHED,
	NC_DRAFT_DISCARDED,
};

struct nc_draft {
	uint64_t written_bytes;
	uint64_t inode; /* noted when its descriptor has to give way */
	enum nc_draft_state state;
	bool named;  /* it is made under its own name. The owner may set this while it is absent */
	bool sought; /* among what an earlier attempt left */
	bool inherited; /* and found there */
};

struct nc_drafts {
	struct nc_walk *walk;
	struct nc_draft *all; /* indexed by entry */
	struct nc_handles files;
	struct nc_claim claim; /* if it is not held, hidden names are random */
	struct nc_stem stem;
	uid_t owner; /* of a new file */
	bool write_behind;
	bool left_torn; /* a draft under its own name could not be removed */
};

/*
 * Fills a zeroed @drafts, and tries to make a file in the walk's folder. Returns the mode that an
 * ordinary new file gets there.
 */
int nc_drafts_open(struct nc_drafts *drafts, struct nc_walk *walk, bool write_behind,
		   struct nc_error *error);

/* Call this once the walk has its manifest. */
int nc_drafts_begin(struct nc_drafts *drafts, struct nc_error *error);

/* Discards what is not published, unless it is to be kept, but leaves `claim`. Safe if zeroed. */
void nc_drafts_close(struct nc_drafts *drafts, bool keep);

/* Reads what an earlier attempt left in the draft. Returns 1, or 0 if it left nothing there. */
int nc_draft_recall(struct nc_drafts *drafts, uint32_t index, uint64_t offset, void *data,
		    size_t bytes, struct nc_error *error);

/* With no @data, the bytes are there already. */
int nc_draft_write(struct nc_drafts *drafts, uint32_t index, uint64_t offset, const void *data,
		   size_t bytes, struct nc_error *error);

/*
 * Sets the attributes, syncs the content if asked to, and closes. Makes what is absent; a hard link
 * only after its first name. One that is in place already is thereby published.
 */
int nc_draft_complete(struct nc_drafts *drafts, uint32_t index, bool sync, struct nc_error *error);

/* Gives a complete draft its final name, in place of whatever had it. */
int nc_draft_publish(struct nc_drafts *drafts, uint32_t index, struct nc_error *error);

/* Lets the older file @fd, which has the right content, stand in for the draft. */
int nc_draft_supersede(struct nc_drafts *drafts, uint32_t index, int fd, bool sync,
		       struct nc_error *error);

/* Does nothing to a draft that is published. */
void nc_draft_discard(struct nc_drafts *drafts, uint32_t index);

#endif
