/*
 * Keeps a publication pinned at as many nodes as it asks for. Those nodes are equals: each binds
 * the name, and reviews it every few seconds. They find each other at the GNRS, as the holders of
 * an ID that no block has. Nodes with a store are found in the same way.
 */
#ifndef NC_CONTENT_COPIES_H
#define NC_CONTENT_COPIES_H

#include "content/copy_requests.h"
#include "content/publications.h"
#include "content/store_probe.h"
#include "names/directory.h"

struct nc_copies {
	struct nc_content_host *host;
	struct nc_publications *publications;
	struct nc_copy_requests requests;

	void *index; /* of this node's publications that ask for copies */
	size_t count;
	struct nc_store_probe probe;
};

/* @publications are open. */
int nc_copies_open(struct nc_copies *copies, struct nc_publications *publications,
		   struct nc_error *error);

/* Once the pool has stopped. Takes a zeroed one. */
void nc_copies_close(struct nc_copies *copies);

/* Makes the missing copies of a name without the usual wait for their nodes to return. */
void nc_copies_hurry(struct nc_copies *copies, const char *key);

/* After that: 0, -EINPROGRESS, -ESTALE if the name has changed, or -EIO with a message. */
int nc_copies_outcome(struct nc_copies *copies, const struct nc_publication *publication,
		      struct nc_error *error);

/* These ask the GNRS for the other nodes that pin a publication, and that have a store. */
struct nc_question *nc_copies_locate(struct nc_directory *directory,
				     const struct nc_publication *publication, nc_answer_fn *answer,
				     void *owner);
struct nc_question *nc_copies_locate_stores(struct nc_directory *directory, nc_answer_fn *answer,
					    void *owner);

/* How many nodes pin it, this one included, by the @answer to nc_copies_locate(). */
unsigned int nc_copies_count(struct nc_copies *copies, const struct nc_publication *publication,
			     const struct nc_answer *answer);

#endif
