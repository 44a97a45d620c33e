/* A host or a node that has sent an OPEN, and the OPENED that answers it. */
#ifndef NC_CONTENT_ASKER_H
#define NC_CONTENT_ASKER_H

#include "content/block_jobs.h"

struct nc_asker {
	struct nc_peer peer;
	__be64 nonce;
	struct nc_open request; /* its `asker` is filled in */
	uint8_t told;		/* the abilities in its answers */
};

void nc_asker_answer(struct nc_content_host *host, const struct nc_asker *asker,
		     const struct nc_open *opened);

/* Sends only a status, and how far the block has come if it is arriving in @cache. */
void nc_asker_tell(struct nc_block_cache *cache, const struct nc_asker *asker,
		   enum nc_open_status status);

#endif
