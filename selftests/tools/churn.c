/* Makes and ends one small tree after another: a sender at one node, and a receiver at another. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "transport/membership.h"
#include "util/units.h"

#define PATIENCE_NS (20 * NC_SEC)
#define LEAVES	    8 /* more than closing sends */

static const char *receivers_node;
static struct {
	uint8_t id[NC_SESSION_ID_BYTES];
	uint64_t counter;
} sessions[NC_ROLE_SENDER + 1];

static void on_datagram(void *membership, const uint8_t *datagram, size_t bytes,
			uint64_t arrived_ns)
{
	struct nc_message message;

	if (nc_message_parse(&message, datagram, bytes))
		nc_membership_on_message(membership, &message, arrived_ns);
}

/* A node remembers each session for minutes, so all of one role's visits share one. */
static void share_session(struct nc_sealer *sealer, enum nc_role role)
{
	if (!sessions[role].counter)
		memcpy(sessions[role].id, sealer->session, sizeof(sealer->session));
	memcpy(sealer->session, sessions[role].id, sizeof(sealer->session));
	sealer->counter = sessions[role].counter;
}

static void leave(struct nc_membership *membership)
{
	sessions[membership->join.role].counter = membership->channel.sealer.counter + LEAVES;
	nc_membership_close(membership);
}

/* Returns once the node is on the group's tree. */
static int join(struct nc_membership *membership, struct nc_call *call, enum nc_role role)
{
	int err = nc_membership_open(membership, call, role);

	share_session(&membership->channel.sealer, role);
	while (!err && !membership->place.depth) {
		uint64_t now_ns = nc_now_ns();

		if (now_ns > membership->began_ns + PATIENCE_NS)
			return nc_fail(&call->error, ETIMEDOUT, "%s",
				       nc_join_status_text(membership->status));
		err = nc_membership_renew(membership, false, now_ns);
		nc_channel_wait(&membership->channel, -1, membership->requester.due_ns);
		nc_channel_receive(&membership->channel, on_datagram, membership);
	}
	return err;
}

static int run_call(const struct nearcast_options *options, int (*run)(struct nc_call *call),
		    struct nc_error *error)
{
	struct nearcast_result *result = nc_call_run(options, run);
	int err = result ? 0 : nc_fail(error, ENOMEM, "no memory");

	if (result && result->status != NEARCAST_OK)
		err = nc_fail(error, EIO, "%s", result->error);
	nearcast_result_free(result);
	return err;
}

static int visit_as_receiver(struct nc_call *call)
{
	struct nc_membership membership;
	int err = join(&membership, call, NC_ROLE_RECEIVER);

	leave(&membership);
	return err;
}

static int visit_as_sender(struct nc_call *call)
{
	struct nearcast_options options = call->options;
	struct nc_membership membership;
	int err = join(&membership, call, NC_ROLE_SENDER);

	options.node = receivers_node;
	err = err ?: run_call(&options, visit_as_receiver, &call->error);
	leave(&membership);
	return err;
}

int main(int argc, char **argv)
{
	char group[NC_GROUP_BYTES];
	struct nearcast_options options = { .size = sizeof(options), .group = group };
	struct nc_error error;
	uint64_t cycles;

	if (argc != 4 || !nc_parse_count(argv[3], &cycles)) {
		fprintf(stderr, "usage: churn SENDERS_NODE RECEIVERS_NODE CYCLES\n");
		return 2;
	}
	options.node = argv[1];
	options.key_file = getenv("NEARCAST_KEY_FILE");
	receivers_node = argv[2];
	while (cycles--) {
		snprintf(group, sizeof(group), "churn-%llx", (unsigned long long)nc_random_id());
		if (run_call(&options, visit_as_sender, &error)) {
			fprintf(stderr, "churn: %s: %s\n", group, error.text);
			return 1;
		}
	}
	return 0;
}
