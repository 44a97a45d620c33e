/*
 * Runs a sender or a receiver, each of which is a state machine that never sleeps. Between two
 * steps, either the blocking call sleeps here, or the caller's event loop does.
 */
#ifndef NC_TRANSPORT_TRANSFER_H
#define NC_TRANSPORT_TRANSFER_H

#include "transport/channel.h"

struct nc_transfer_ops {
	/* Returns the state that the others are given, or NULL after filling in call->error. */
	void *(*open)(struct nc_call *call, struct nc_channel **channel);

	/*
	 * Takes in what has arrived and does what is due. Returns false if the transfer has ended;
	 * otherwise it sets @wait. After a cancel, one step is enough to settle the result.
	 */
	bool (*step)(void *state, struct nc_wait *wait);

	/* Frees @state, after at least one step. Returns 0, or the error that is in call->error. */
	int (*close)(void *state);
};

/* For the caller's event loop. */
struct nearcast_transfer *nc_transfer_begin(const struct nearcast_options *options,
					    const struct nc_transfer_ops *ops);

/* Blocks until the transfer ends. */
struct nearcast_result *nc_transfer_run(const struct nearcast_options *options,
					const struct nc_transfer_ops *ops);

#endif
