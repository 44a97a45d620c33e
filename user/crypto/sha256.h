/*
 * SHA-256 of two messages side by side. One alone leaves a CPU's SHA unit idle for half of the
 * time, as each round waits for the last; intel-ipsec-mb fills that time with another. Each message
 * takes a lane, and when both are taken they run until the shorter has ended.
 */
#ifndef NC_CRYPTO_SHA256_H
#define NC_CRYPTO_SHA256_H

#include <sys/queue.h>

#include "util/base.h"

#define NC_SHA256_LANES 2

struct nc_sha256_message {
	const void *data;
	size_t bytes;

	/* Once it has left the lanes. Unless it is `hashed`, its owner must turn to OpenSSL. */
	bool hashed;
	uint8_t digest[32];
	SLIST_ENTRY(nc_sha256_message) link;
};

SLIST_HEAD(nc_sha256_messages, nc_sha256_message);

/* Starts as zeros, and serves one thread at a time. */
struct nc_sha256_lanes {
	struct IMB_MGR *manager;
	unsigned int taken;
	struct nc_sha256_lane {
		struct nc_sha256_message *message;
		const struct IMB_JOB *job;
	} lanes[NC_SHA256_LANES];
};

bool nc_sha256_has_lanes(void);

/* Adds the messages that leave the lanes to @left. Without lanes, @message is one. */
void nc_sha256_add(struct nc_sha256_lanes *lanes, struct nc_sha256_message *message,
		   struct nc_sha256_messages *left);

/* Makes all leave. */
void nc_sha256_flush(struct nc_sha256_lanes *lanes, struct nc_sha256_messages *left);

void nc_sha256_free(struct nc_sha256_lanes *lanes);

#endif
