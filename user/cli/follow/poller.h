/*
 * A following host's thread that talks to its node while the other receives. Every few seconds it
 * reports what the host has, and asks which version the group has last published.
 */
#ifndef NC_CLI_FOLLOW_POLLER_H
#define NC_CLI_FOLLOW_POLLER_H

#include <pthread.h>

#include "cli/follow/state.h"

struct nc_host_news {
	struct nc_follow_record record;
	char error[NC_REASON_BYTES]; /* of the last attempt, or empty */
};

struct nc_poller {
	struct nearcast_options options;
	const char *host;
	bool looks_up;
	pthread_t thread;
	volatile sig_atomic_t stopping;
	_Atomic uint64_t published; /* that version, or 0 */

	pthread_mutex_t lock;
	pthread_cond_t wake;
	struct nc_host_news news;
	bool urgent;
};

/* Without @looks_up it only reports. It does nothing before its first news. */
int nc_poller_start(struct nc_poller *poller, const struct nearcast_options *options,
		    const char *host, bool looks_up, struct nc_error *error);
void nc_poller_stop(struct nc_poller *poller);

/* Has it report this, and ask, at once. @error may be NULL. */
void nc_poller_tell(struct nc_poller *poller, const struct nc_follow_record *record,
		    const char *error);

#endif
