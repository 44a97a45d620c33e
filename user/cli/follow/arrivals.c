#include "cli/follow/arrivals.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>

#include "cli/console.h"
#include "util/stop_flag.h"

#define LOCK_RETRY_MS 50

static int await_earlier_hook(struct nc_arrivals *arrivals)
{
	bool said = false;
	int err;

	while ((err = nc_follow_state_lock_hook(&arrivals->state, &arrivals->error)) == -EAGAIN) {
		if (nc_stop_flag_is_set(arrivals->hook.cancel))
			return nc_fail(&arrivals->error, ECANCELED, "interrupted");
		if (!said)
			nc_say("waiting for the hook that an earlier run has started");
		said = true;
		poll(NULL, 0, LOCK_RETRY_MS);
	}
	return err;
}

/* The version that the host has may be sent again, for others. It then keeps its hook's outcome. */
static int note(struct nc_arrivals *arrivals, const struct nearcast_result *result)
{
	struct nc_follow_record record = arrivals->state.record;

	arrivals->hook.again = result->version && result->version == be64toh(record.version) &&
			       !strcmp(result->root ?: "", record.root);
	if (!arrivals->hook.again) {
		record.hook = (struct nc_hook_outcome){ .ending = arrivals->hook.command
									  ? NC_HOOK_DUE
									  : NC_HOOK_EXITED };
		record.arrived_ns = htobe64(nc_wall_clock_ns());
	}
	record.version = htobe64(result->version);
	record.highest_version = htobe64(MAX(be64toh(record.highest_version), result->version));
	record.transfer = htobe64(result->transfer);
	record.receiver = htobe64(result->receiver);
	record.bytes = htobe64(result->bytes);
	record.files = htobe64(result->files);
	snprintf(record.root, sizeof(record.root), "%s", result->root ?: "");
	snprintf(record.signer, sizeof(record.signer), "%s", result->signer ?: "");
	return nc_follow_state_save(&arrivals->state, &record, &arrivals->error);
}

const char *nc_arrivals_take(struct nc_arrivals *arrivals, const struct nearcast_result *result)
{
	const struct nc_follow_record *record = &arrivals->state.record;
	int err = await_earlier_hook(arrivals);

	arrivals->hook.again = true;
	if (!err && result)
		err = note(arrivals, result);
	if (!err && arrivals->hook.command && nc_hook_is_unfinished(record->hook) &&
	    !nc_stop_flag_is_set(arrivals->hook.cancel))
		err = nc_hook_run(&arrivals->hook, &arrivals->state, &arrivals->error);
	return err || nc_hook_check(record->hook, &arrivals->error) ? arrivals->error.text : NULL;
}
