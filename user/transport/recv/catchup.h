/*
 * A receiver that has missed whole segments of files pulls them from the replicas that nodes keep,
 * through its own node. A segment that no node has is left to NACKs.
 */
#ifndef NC_TRANSPORT_RECV_CATCHUP_H
#define NC_TRANSPORT_RECV_CATCHUP_H

#include "transport/channel.h"
#include "transport/recv/window.h"
#include "transport/pull/pull.h"

struct nc_catchup_lane {
	struct nc_pull pull;
	struct nc_catchup *catchup;
	struct nc_slot *slot; /* NULL unless the pull is filling it */
};

/* Its owner sets the first three fields. */
struct nc_catchup {
	struct nc_channel *channel;
	struct nc_window *window;
	struct nearcast_result *result;

	struct nc_puller puller;
	struct nc_catchup_lane lanes[NC_WINDOW_SLOTS]; /* one for each of the window's slots */
	unsigned int misses;			       /* in a row */
	uint64_t resting_until_ns;
	uint64_t progress, progress_ns;
};

/* Takes the segments that have been missed since the last call. Returns when to call again. */
uint64_t nc_catchup_run(struct nc_catchup *catchup, uint64_t now_ns);

/* The slot's segment did not verify. If it came from a replica, that is dropped. */
void nc_catchup_doubt(struct nc_catchup *catchup, const struct nc_slot *slot, uint64_t now_ns);

/* Safe twice. */
void nc_catchup_stop(struct nc_catchup *catchup);

#endif
