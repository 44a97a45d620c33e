/*
 * What stands in for a node when a sender has none. It is a thread that receivers join as they
 * would a node. It plans who relays to whom, feeds the first of them, and passes feedback up.
 */
#ifndef NC_TRANSPORT_RELAY_HUB_H
#define NC_TRANSPORT_RELAY_HUB_H

#include "transport/call.h"

struct nc_hub;

/* Listens on the port of call->node. Leaves *@hub NULL if that is taken, as by a node. */
int nc_hub_open(struct nc_hub **hub, struct nc_call *call);

/* Passes on what the sender has sent so far. @hub may be NULL. */
void nc_hub_close(struct nc_hub *hub);

#endif
