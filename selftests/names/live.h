/* What only the worlds with real sockets let a test do. They have a network namespace of their own.
 */
#ifndef NC_SELFTESTS_LIVE_H
#define NC_SELFTESTS_LIVE_H

#include <hiredis/hiredis.h>

#include "names/world.h"
#include "node/node.h"

extern struct nc_node daemons[MAX_NODES];
extern nc_resolved_fn
	*hear_resolved; /* if set, it gets each answer about a group, with its daemon */

/* Stops a node and opens it with the settings that it now has. */
int reopen(int number, struct nc_error *error);

/* Gives @config a password file with this text. */
void set_password(struct nc_config *config, const char *text);

void signal_redis(int signal_number);

/* Runs a command on the Redis server, and returns its reply's integer. */
long long redis_says(const char *format, ...);

#endif
