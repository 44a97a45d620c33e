/* Passes a receiver's whole segments to the worker that verifies and writes them, and back. */
#ifndef NC_TRANSPORT_RECV_DELIVERY_H
#define NC_TRANSPORT_RECV_DELIVERY_H

#include "transport/recv/unpacker.h"
#include "transport/recv/window.h"
#include "util/thread.h"

struct nc_delivered {
	struct nc_unpacked so_far;
	bool busy;
	unsigned int count;
	struct nc_slot *slots[NC_WINDOW_SEGMENTS]; /* in the order that they were taken */
	bool verified[NC_WINDOW_SEGMENTS];
};

struct nc_delivery {
	struct nc_unpacker unpacker;
	struct nc_worker worker;

	/* Under the worker's lock. */
	struct nc_slot *waiting[NC_WINDOW_SEGMENTS];
	unsigned int waiting_count;
	struct nc_delivered delivered;
	int err;
	struct nc_error error;
};

int nc_delivery_open(struct nc_delivery *delivery, const struct nearcast_options *options,
		     struct nc_monitor *monitor, struct nc_error *error);

/*
 * With @keep, a later receiver can resume, unless writing has failed. Safe on a zeroed one, after a
 * failed open, and twice.
 */
void nc_delivery_close(struct nc_delivery *delivery, bool keep);

void nc_delivery_submit(struct nc_delivery *delivery, struct nc_slot *slot);

/* Takes back the slots that the worker has finished with. Fails if writing has. */
int nc_delivery_collect(struct nc_delivery *delivery, struct nc_delivered *delivered,
			struct nc_error *error);

#endif
