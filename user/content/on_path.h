/*
 * A node between an asker and a holder. It passes the OPEN on and the OPENED back. The block's
 * packets are then routed through it like any others, unless it is to take a copy: in that case
 * XDP hands them over through AF_XDP, and the daemon copies each and sends it on.
 */
#ifndef NC_CONTENT_ON_PATH_H
#define NC_CONTENT_ON_PATH_H

#include "content/server.h"

void nc_relay_begin(struct nc_staged *block, const struct nc_asker *asker);

/* Returns whether the OPEN repeats one that is being passed on. */
bool nc_relay_on_repeat(struct nc_content *content, const struct nc_asker *asker);

/* A BLOCK frame from XDP, whose MAC addresses have been overwritten. */
void nc_relay_on_frame(struct nc_content *content, const uint8_t *frame, size_t bytes);

/* Returns whether any are left. */
bool nc_relays_tend(struct nc_content *content, uint64_t now_ns);
void nc_relays_close(struct nc_content *content);

/* For the stage alone. Takes NULL. */
void nc_relay_free(struct nc_relay *relay);

#endif
