/* nearcast_list() and nearcast_unpublish(). */
#include <errno.h>
#include <stdlib.h>

#include "transport/pull/name_client.h"

struct listed_name {
	struct nearcast_name name;
	struct nc_publication publication;
	struct nc_address_text origin;
	struct nc_block_text root;
	struct nc_key_text signer;
};

/* The node lists by key, which for long names is another order. */
static int compare_names(const void *a, const void *b)
{
	return strcmp(nc_publication_name(&((const struct listed_name *)a)->publication),
		      nc_publication_name(&((const struct listed_name *)b)->publication));
}

/* NULL unless the signature is good. Whether that signer is to be trusted is another matter. */
static const char *signer_of(struct listed_name *entry)
{
	const struct nc_signature *signature = &entry->publication.signature;
	struct nc_signed_fields fields;
	struct nc_statement statement = nc_publication_statement(&entry->publication, &fields);

	if (!nc_signature_is_set(signature) || !nc_signature_verify(signature, &statement))
		return NULL;
	entry->signer = nc_public_key_format(&signature->signer);
	return entry->signer.text;
}

/* Puts pointers before the @count entries in the call's memory. */
static int publish_names(struct nc_call *call, size_t count)
{
	const struct nearcast_name **list =
		reallocarray(call->owned, count + 1, sizeof(void *) + sizeof(struct listed_name));
	struct listed_name *entries;

	if (!list)
		return nc_fail(&call->error, ENOMEM, "no memory for the list of names");
	call->owned = list;
	entries = memmove(list + count, list, count * sizeof(*entries));
	qsort(entries, count, sizeof(*entries), compare_names);
	for (size_t i = 0; i < count; i++) {
		const struct nc_publication *publication = &entries[i].publication;

		entries[i].origin = nc_address_format(
			nc_ip_is_set(&publication->origin.ip) ? &publication->origin : &call->node);
		entries[i].root = nc_block_format(&nc_publication_root(publication)->id);
		entries[i].name = (struct nearcast_name){
			.name = nc_publication_name(publication),
			.origin = entries[i].origin.text,
			.root = entries[i].root.text,
			.bytes = be64toh(publication->content_bytes),
			.files = ntohl(publication->files),
			.published_ns = nc_publication_time_ns(publication),
			.version = be64toh(publication->version),
			.signer = signer_of(&entries[i]),
			.copies = publication->held_copies,
			.wanted_copies = publication->copies ?: 1,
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
		struct listed_name *entries = call->owned;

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
			/* A node of version 1 does not count, and shows only the origin. */
			if (client->answer.protocol < NC_PROTOCOL)
				entries[count - 1].publication.held_copies = 1;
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

static int withdraw(struct nc_name_client *client)
{
	struct nc_publication withdrawal = { .withdrawn = 1 };
	const char *name = client->call->options.group;
	int err = nc_name_client_greet(client, name);

	nc_publication_set_name(&withdrawal, name);
	err = err ?: nc_name_client_sign(client, &withdrawal);
	err = err ?: nc_name_client_ask(client, NC_NAME_UNPUBLISH, &withdrawal);
	if (!err && client->answer.status == NC_NAME_UNKNOWN)
		return nc_name_client_fail_unknown(client);
	return err;
}

static int unpublish(struct nc_call *call)
{
	struct nc_name_client client = {};
	int err = nc_name_client_open(&client, call) ?: withdraw(&client);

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
