/*
 * A node's named content. A request for a block starts in server.c. From there the block is loaded
 * from the store, fetched from the best holder (fetch.c), or the request is passed on towards one
 * (on_path.c). In each case the block comes into the block cache, from which it is served and
 * stored.
 */
#ifndef NC_CONTENT_CONTENT_H
#define NC_CONTENT_CONTENT_H

#include <jansson.h>

#include "content/host.h"

struct nc_content;

/* Sets *@content even if it fails. @host must outlive it. */
int nc_content_open(struct nc_content **content, struct nc_content_host *host,
		    struct nc_error *error);

/* Takes NULL, and one that failed to open. */
void nc_content_close(struct nc_content *content);

/* Returns false if the message is not about named content. */
bool nc_content_receive(struct nc_content *content, const struct nc_arrival *arrival);

/* Takes a BLOCK datagram, already opened, that crossed @routers. */
void nc_content_on_block(struct nc_content *content, const uint8_t *datagram, size_t bytes,
			 uint32_t routers);

/* Takes a copy of a tapped pull's datagram, which is still sealed. */
void nc_content_on_tapped(struct nc_content *content, const struct nc_hdr *hdr,
			  const uint8_t *payload, size_t bytes);

/*
 * Tells where this node is in the tree of the group with this number. A @depth of 0 means that the
 * group is leaving the MNFT; its chunks must still be in the cache.
 */
void nc_content_follow_group(struct nc_content *content, uint32_t group, uint32_t depth);

/* A PROBE_ACK's token: replacements in 1000 s, plus 1; or 0 if this node takes no migrations. */
__be32 nc_content_own_load(const struct nc_content *content);

/* Adds to the node's status, which has its "counters" already. */
void nc_content_describe(struct nc_content *content, json_t *status);

#endif
