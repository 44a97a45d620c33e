/*
 * Runs the command of --exec. A small process, the runner, stands between the follower and the
 * hook's shell, and writes to the state how the shell ended. So a hook that finishes is known to
 * have finished, even if the follower has been killed meanwhile. The shell dies with its runner.
 */
#ifndef NC_CLI_FOLLOW_HOOK_H
#define NC_CLI_FOLLOW_HOOK_H

#include "cli/follow/state.h"

struct nc_hook {
	const char *command;
	const char *group, *output, *host;   /* for its environment */
	bool again;			     /* it may have been begun before, for this version */
	const volatile sig_atomic_t *cancel; /* ends it with SIGTERM, and later with SIGKILL */
};

/* Runs it for the state's record, and waits. The caller holds the hooks' lock. */
int nc_hook_run(const struct nc_hook *hook, struct nc_follow_state *state, struct nc_error *error);

/* Whether the hook has yet to run, or was stopped from outside. */
bool nc_hook_is_unfinished(struct nc_hook_outcome outcome);

/* Fails unless the hook has exited with status 0. */
int nc_hook_check(struct nc_hook_outcome outcome, struct nc_error *error);

#endif
