/* The process that holds frames for as long as their link's rate and delay require. */
#ifndef NC_LAB_RELAY_H
#define NC_LAB_RELAY_H

#include "nearcast/link.h"
#include "util/error.h"

/*
 * Reads frames from the BPF ring @ring_fd and sends each when it is due. @wake_ns is the XDP
 * program's relay_wake_ns. Logs "ready" once it serves, and returns only on failure.
 */
int relay_run(struct link_direction *directions, int ring_fd, __u64 *wake_ns,
	      struct nc_error *error);

#endif
