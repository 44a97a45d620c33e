/* Gives up what a running daemon does not need. Capabilities belong to a thread. */
#ifndef NC_NODE_PRIVILEGES_H
#define NC_NODE_PRIVILEGES_H

#include "util/base.h"
#include "util/error.h"

/* The event loop keeps what it needs for devmaps and for interfaces that come and go. */
int nc_privileges_drop(struct nc_error *error);

/* A worker keeps nothing. */
bool nc_privileges_drop_all(void);

#endif
