/* Answers OPEN and PULL, from hosts and from other nodes. Their addresses have been proved. */
#ifndef NC_CONTENT_SERVER_H
#define NC_CONTENT_SERVER_H

#include "content/block_cache.h"
#include "wire/control.h"

/* Who sent an OPEN, and what it said. */
struct nc_asker {
	struct nc_peer peer;
	__be64 nonce;
	struct nc_open request; /* its `asker` is filled in */
};

void nc_server_on_open(struct nc_content *content, const struct nc_arrival *arrival);
void nc_server_on_pull(struct nc_content *content, const struct nc_arrival *arrival);

void nc_server_answer(struct nc_content *content, const struct nc_asker *asker,
		      const struct nc_open *opened);

/* An OPENED that has only a status. */
void nc_server_tell(struct nc_content *content, const struct nc_asker *asker,
		    enum nc_open_status status);

#endif
