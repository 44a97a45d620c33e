/* `nearcast recv` with --follow, --exec or both. */
#ifndef NC_CLI_FOLLOW_FOLLOW_H
#define NC_CLI_FOLLOW_FOLLOW_H

#include "cli/results.h"

/* Shows each transfer by @view. Returns the exit status, which is 0 for a follower that is stopped.
 */
int nc_follow(const struct nc_command *command, struct nc_arguments *arguments,
	      const struct nc_view *view);

#endif
