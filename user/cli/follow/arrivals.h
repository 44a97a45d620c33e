/* What `recv` does with each version that has arrived: it notes it, and runs the hook once. */
#ifndef NC_CLI_FOLLOW_ARRIVALS_H
#define NC_CLI_FOLLOW_ARRIVALS_H

#include "cli/follow/hook.h"

struct nc_arrivals {
	struct nc_follow_state state;
	struct nc_hook hook; /* its command is NULL if there is none */
	struct nc_error error;
};

/*
 * @result is of a verified arrival; or NULL, to see an unfinished hook to its end. Blocks for as
 * long as the hook runs. Returns NULL, or why the host has failed.
 */
const char *nc_arrivals_take(struct nc_arrivals *arrivals, const struct nearcast_result *result);

#endif
