/* One round of waiting for several of the library's transfers and pipes. */
#ifndef NC_GATEWAY_STEPPING_H
#define NC_GATEWAY_STEPPING_H

#include <poll.h>

#include "gateway/blob_names.h"

struct nc_poll_set {
	struct pollfd fds[2 * NC_BLOB_STREAMS + 1];
	size_t count;
	uint64_t timeout_ns;
};

static inline void nc_poll_add(struct nc_poll_set *set, int fd, short events)
{
	set->fds[set->count++] = (struct pollfd){ .fd = fd, .events = events };
}

/* @transfer may be NULL. */
static inline void nc_poll_add_transfer(struct nc_poll_set *set,
					const struct nearcast_transfer *transfer)
{
	uint64_t timeout_ns;

	if (!transfer)
		return;
	nc_poll_add(set, nearcast_transfer_fd(transfer), POLLIN);
	timeout_ns = nearcast_transfer_timeout_ns(transfer);
	set->timeout_ns = MIN(set->timeout_ns, timeout_ns);
}

static inline void nc_poll_wait(struct nc_poll_set *set)
{
	ppoll(set->fds, set->count,
	      &(struct timespec){ set->timeout_ns / NC_SEC, set->timeout_ns % NC_SEC }, NULL);
}

#endif
