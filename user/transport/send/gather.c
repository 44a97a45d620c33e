/* When a sender has waited long enough for its receivers. */
#include <errno.h>

#include "transport/send/sender.h"

#define QUIET_NS (300 * NC_MS) /* without a newcomer, if the receivers are not known */

/* One that has refused the transfer will take nothing, but there is no use in waiting for it. */
static size_t count_present(const struct nc_sender *sender)
{
	return MIN(sender->pace.followed, sender->receivers.running) + sender->receivers.refused;
}

static bool have_all_come(const struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_receiver_table *receivers = &sender->receivers;
	const struct nc_expected_hosts *expected = &receivers->expected;
	size_t wanted = MAX(sender->call->options.min_receivers, expected->count);

	if (wanted)
		return count_present(sender) >= wanted && expected->came == expected->count;
	return count_present(sender) &&
	       now_ns > receivers->last_arrival_ns + QUIET_NS + sender->pace.rtt_ns;
}

/* The gaps between these notices double, so that a long wait leaves a short log. */
static void name_awaited(struct nc_sender *sender, uint64_t now_ns)
{
	const struct nc_expected_hosts *expected = &sender->receivers.expected;
	uint64_t named_ns = sender->named_ns ?: sender->began_ns + NC_SEC;

	if (expected->came == expected->count || now_ns < 2 * named_ns - sender->began_ns)
		return;
	sender->named_ns = now_ns;
	nc_call_notice(sender->call, "waiting for %s",
		       nc_expected_hosts_name_missing(expected).text);
}

static int start_with_fewer(struct nc_sender *sender, uint64_t waited_ns)
{
	const struct nc_expected_hosts *expected = &sender->receivers.expected;
	struct nc_call *call = sender->call;
	size_t present = count_present(sender);

	if (!present)
		return nc_fail(&call->error, ETIMEDOUT, "no receiver joined '%s' within %g s",
			       call->options.group, waited_ns / 1e9);
	if (expected->came < expected->count)
		nc_call_notice(call, "starting without %s",
			       nc_expected_hosts_name_missing(expected).text);
	else if (call->options.min_receivers)
		nc_call_notice(call, "starting with %zu of %u receivers", present,
			       call->options.min_receivers);
	return 1;
}

int nc_gather(struct nc_sender *sender, uint64_t now_ns)
{
	struct nc_call *call = sender->call;
	const struct nearcast_options *options = &call->options;
	const struct nc_receiver_table *receivers = &sender->receivers;
	uint64_t max_wait_ns = options->max_wait_ms * NC_MS;

	if (have_all_come(sender, now_ns))
		return 1;
	name_awaited(sender, now_ns);
	if (max_wait_ns)
		return now_ns < sender->began_ns + max_wait_ns
			       ? 0
			       : start_with_fewer(sender, max_wait_ns);
	if (now_ns <= MAX(sender->began_ns, receivers->last_arrival_ns) + call->timeout_ns)
		return 0;
	/* One host that is down must not keep a version from the rest of a fleet. */
	if (receivers->expected.count && count_present(sender) >= options->min_receivers)
		return start_with_fewer(sender, call->timeout_ns);
	if (!options->timeout_ms && !receivers->expected.count)
		return 0;
	return nc_fail(&call->error, ETIMEDOUT,
		       "%zu of %u receivers joined '%s', and no other for %g s",
		       count_present(sender), options->min_receivers ?: 1, options->group,
		       call->timeout_ns / 1e9);
}
