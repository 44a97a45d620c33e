/* Runs on-path placement over the trail in an OPEN or an OPENED, as this node. */
#ifndef NC_CONTENT_PLACEMENT_H
#define NC_CONTENT_PLACEMENT_H

#include "content/block_cache.h"

void nc_trail_request(struct nc_content *content, struct nc_open *request);
void nc_trail_serve(struct nc_content *content, struct nc_open *opened);

/* Returns whether this node is to keep a copy, and sets @rit to what it would be kept under. */
bool nc_trail_response(struct nc_content *content, struct nc_open *opened,
		       struct nc_rit_entry *rit);

#endif
