/*
 * This node's part in on-path placement. An OPEN gathers facts about the nodes on its way in its
 * `trail`, and the OPENED brings them back, so that each node can decide whether to keep a copy.
 */
#ifndef NC_CONTENT_PLACEMENT_H
#define NC_CONTENT_PLACEMENT_H

#include "content/store.h"

struct nc_placer {
	struct nc_content_host *host;
	const struct nc_store *store;
	struct nc_meter requests, bytes_in;
};

/* For an OPEN that this node sends or passes on. */
void nc_placer_request(struct nc_placer *placer, struct nc_open *request);

/* For the OPENED of a block that this node serves. */
void nc_placer_serve(struct nc_placer *placer, struct nc_open *opened);

/* Returns whether this node is to keep a copy, and sets @rit to what it would be kept under. */
bool nc_placer_response(struct nc_placer *placer, struct nc_open *opened, struct nc_rit_entry *rit);

#endif
