/* nearcast_list() and nearcast_unpublish(). */
#include <errno.h>
#include <stdlib.h>

#include "transport/pull/name_client.h"

struct listed {
	struct nearcast_name name;
	struct nc_publication publication;
	struct nc_address_text origin;
	struct nc_block_text root;
};

/* Puts pointers before the @count entries in the call's memory. */
static int publish_names(struct nc_call *call, size_t count)
{
	const struct nearcast_name **list =
		reallocarray(call->owned, count + 1, sizeof(void *) + sizeof(struct listed));
	struct listed *entries;

	if (!list)
		return nc_fail(&call->error, ENOMEM, "no memory for the list of names");
	call->owned = list;
	entries = memmove(list + count, list, count * sizeof(*entries));
	for (size_t i = 0; i < count; i++) {
		const struct nc_publication *publication = &entries[i].publication;

		entries[i].origin = nc_address_format(
			nc_ip_is_set(&publication->origin.ip) ? &publication->origin : &call->node);
		entries[i].root = nc_block_format(&nc_publication_root(publication)->id);
		entries[i].name = (struct nearcast_name){
			.name = publication->name,
			.origin = entries[i].origin.text,
			.root = entries[i].root.text,
			.bytes = be64toh(publication->content_bytes),
			.files = ntohl(publication->files),
			.published_ns = be64toh(publication->version),
		};
		list[i] = &entries[i].name;
	}
	call->result.names = list;
	call->result.name_count = count;
	return 0;
}

static int list_pages(struct nc_name_client *client)
{
	struct nc_call *call = client->call;
	struct nc_publication after = {};
	size_t count = 0, room = 0;

	do {
		int err = nc_name_client_ask(client, NC_NAME_LIST, &after);
		struct listed *entries = call->owned;

		if (err)
			return err;
		if (count + NC_LISTED_NAMES > room) {
			room = 2 * room + NC_LISTED_NAMES;
			entries = reallocarray(entries, room, sizeof(*entries));
		}
		if (!entries)
			return nc_fail(&call->error, ENOMEM, "no memory for the list of names");
		call->owned = entries;
		for (unsigned int i = 0; i < client->answer.count; i++) {
			if (strcmp(client->answer.publications[i].name, after.name) <= 0)
				return nc_fail(&call->error, EPROTO,
					       "the node's list is out of order");
			after = entries[count++].publication = client->answer.publications[i];
		}
	} while (client->answer.more && client->answer.count);
	return publish_names(call, count);
}

static int list(struct nc_call *call)
{
	struct nc_name_client client = {};
	int err = nc_name_client_open(&client, call) ?: list_pages(&client);

	nc_name_client_close(&client);
	return err;
}

static int unpublish(struct nc_call *call)
{
	struct nc_name_client client = {};
	int err = nc_name_client_open(&client, call)
			  ?: nc_name_client_ask_known(&client, NC_NAME_UNPUBLISH);

	nc_name_client_warn_unregistered(&client);
	nc_name_client_close(&client);
	return err;
}

struct nearcast_result *nearcast_list(const struct nearcast_options *options)
{
	return nc_call_run_nameless(options, list);
}

struct nearcast_result *nearcast_unpublish(const struct nearcast_options *options)
{
	return nc_call_run(options, unpublish);
}
