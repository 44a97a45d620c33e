/*
 * The fleet's lock on fetching a blob from its registry. The network allows a group one sender, so
 * the lock is a sender that never starts. It lapses with that sender's lease if its holder dies.
 */
#ifndef NC_GATEWAY_BLOB_LOCK_H
#define NC_GATEWAY_BLOB_LOCK_H

#include "gateway/blob_names.h"
#include "gateway/spool.h"

enum nc_lock_state {
	NC_LOCK_IDLE, /* it has not been asked for, or another host had it */
	NC_LOCK_ASKED,
	NC_LOCK_HELD,
	NC_LOCK_BROKEN, /* `error` says why it cannot be had */
};

/* Starts as zeros, and must not move while it is asked for or held. */
struct nc_blob_lock {
	enum nc_lock_state state;
	struct nearcast_transfer *transfer;
	struct nc_blob_name group;
	int pipe[2];
	struct nc_error error;
};

void nc_blob_lock_ask(struct nc_blob_lock *lock, const struct nc_blob *blob);

/* Call it whenever `transfer` is due, for as long as there is one. */
void nc_blob_lock_step(struct nc_blob_lock *lock);

/* Makes it idle, from any state. */
void nc_blob_lock_release(struct nc_blob_lock *lock);

#endif
