#include "transport/pull/kept_blocks.h"

#include <errno.h>
#include <stdlib.h>

#define AT_ONCE 16

bool nc_ref_list_add(struct nc_ref_list *list, const struct nc_block_ref *ref)
{
	if (list->count == list->room) {
		size_t room = 2 * list->room + 64;
		struct nc_block_ref *grown = reallocarray(list->refs, room, sizeof(*grown));

		if (!grown)
			return false;
		list->refs = grown;
		list->room = room;
	}
	list->refs[list->count++] = *ref;
	return true;
}

int nc_fail_not_kept(const struct nc_name_client *client)
{
	return nc_fail(
		&client->call->error, ENOSPC,
		"node %s cannot keep all of '%s'; raise `store` there, or upgrade nearcastd if it is of version 1",
		nc_address_format(&client->channel.node).text, client->call->options.group);
}

/* The pulls' states are read after each step. */
static void ignore_change(struct nc_pull *pull UNUSED)
{
}

static int ask(struct nc_name_client *client, struct nc_pull *pull, const struct nc_block_ref *ref,
	       const struct nc_address *origin)
{
	*pull = (struct nc_pull){
		.request = {
			.ref = *ref,
			.target = origin ? *origin : (struct nc_address){},
			.mtu = htons(client->channel.mtu),
			.flags = NC_OPEN_KEEP | NC_OPEN_MOVING | (origin ? NC_OPEN_SEEK : 0),
		},
		.patience_ns = MAX(client->call->timeout_ns, NC_UNREACHABLE_NS),
		.changed = ignore_change,
	};
	return nc_pull_open(&client->puller, pull, &client->channel.node, nc_now_ns())
		       ? 0
		       : nc_fail(&client->call->error, ENOMEM, "no memory for a pull");
}

static int judge(struct nc_name_client *client, const struct nc_pull *pull)
{
	if (pull->state != NC_PULL_FAILED)
		return 0;
	if (pull->answer.status != NC_OPEN_UNREACHABLE)
		return nc_fail_not_kept(client);
	return nc_fail(&client->call->error, EHOSTUNREACH,
		       "node %s does not answer, or reaches no holder of block %s",
		       nc_address_format(&client->channel.node).text,
		       nc_block_format(&pull->request.ref.id).text);
}

int nc_require_kept(struct nc_name_client *client, const struct nc_ref_list *list,
		    const struct nc_address *origin)
{
	struct nc_pull *pulls = calloc(AT_ONCE, sizeof(*pulls));
	uint64_t progress_ns = nc_now_ns();
	size_t next = 0;
	int err = 0;

	if (!pulls)
		return nc_fail(&client->call->error, ENOMEM, "no memory for a pull");
	while (!err) {
		for (struct nc_pull *pull = pulls; !err && pull < pulls + AT_ONCE; pull++) {
			err = judge(client, pull);
			if (err || pull->state == NC_PULL_OPENING || next == list->count)
				continue;
			progress_ns = nc_now_ns();
			err = ask(client, pull, &list->refs[next++], origin);
		}
		if (err || LIST_EMPTY(&client->puller.pulls))
			break;
		if (progress_ns + client->call->timeout_ns < nc_now_ns())
			err = nc_fail(&client->call->error, ETIMEDOUT,
				      "no progress for %g s: the node stores no blocks",
				      client->call->timeout_ns / 1e9);
		else
			err = nc_call_cancelled(client->call) ?: nc_name_client_step(client, -1);
	}
	for (size_t i = 0; i < AT_ONCE; i++)
		nc_pull_end(&pulls[i]);
	free(pulls);
	return err;
}
