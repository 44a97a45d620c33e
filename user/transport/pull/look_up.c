#include "transport/pull/look_up.h"

#include <errno.h>
#include <inttypes.h>

#define FAIL(call, why, code, ...) \
	((call)->result.reason = (why), nc_fail(&(call)->error, code, __VA_ARGS__))

/* Returns -ENOENT, with no message, if there is nothing under @key. */
static int ask(struct nc_name_client *client, const char *key, struct nc_publication *found)
{
	struct nc_publication subject = {};
	int err;

	memcpy(subject.name, key, sizeof(subject.name));
	err = nc_name_client_ask(client, NC_NAME_LOOK_UP, &subject);
	if (err || client->answer.status == NC_NAME_UNKNOWN || !client->answer.count)
		return err ?: -ENOENT;
	*found = client->answer.publications[0];
	if (strcmp(found->name, key) != 0)
		return FAIL(client->call, NEARCAST_UNTRUSTED, EPROTO,
			    "the node has answered for another name than '%s'",
			    client->call->options.group);
	return 0;
}

/* The statement is of the name that was asked for, whatever the answer calls itself. */
static int check_signature(struct nc_call *call, const struct nc_publication *publication)
{
	struct nc_signed_fields fields;
	struct nc_statement statement = nc_publication_statement(publication, &fields);
	int err;

	/* One who asks for a long name by its key has not said what the name is. */
	if (call->options.last_of_group || !nc_publication_has_right_key(publication))
		statement.name = call->options.group;
	statement.purpose = NC_SIGNS_PUBLICATION;
	err = nc_trust_check(&call->trust, &publication->signature, &statement, &call->error);
	if (err)
		call->result.reason = NEARCAST_UNTRUSTED;
	else if (call->trust.count)
		nc_call_set_signer(call, &publication->signature.signer);
	return err;
}

static int check_wishes(struct nc_call *call)
{
	const struct nearcast_options *options = &call->options;

	if (call->result.version < options->least_version)
		return FAIL(call, NEARCAST_OUTDATED, ESTALE,
			    "'%s' has version %" PRIu64 ", which is older than %" PRIu64,
			    options->group, call->result.version, options->least_version);
	if (options->root && strcasecmp(options->root, call->result.root) != 0)
		return FAIL(call, NEARCAST_CHANGED, ESTALE, "'%s' now stands for %s, not %.64s",
			    options->group, call->result.root, options->root);
	return 0;
}

/* A group's last version lasts for as long as the name that pins its content stands for that. */
static int follow_to_content(struct nc_name_client *client, struct nc_publication *last)
{
	struct nc_publication content;
	int err = ask(client, last->content_key, &content);

	if (err && err != -ENOENT)
		return err;
	if (err || !nc_block_equal(&content.root.id, &last->root.id))
		return FAIL(client->call, NEARCAST_NOT_FOUND, ENOENT,
			    "group '%s' last published '%s', which has since been %s",
			    client->call->options.group, last->content_key,
			    err ? "withdrawn" : "replaced");
	last->origin = content.origin;
	return 0;
}

int nc_look_up(struct nc_name_client *client, struct nc_publication *publication)
{
	struct nc_call *call = client->call;
	const char *name = call->options.group;
	bool of_group = call->options.last_of_group;
	struct nc_name_key key = of_group ? nc_name_key_of_last(name) : nc_name_key(name);
	int err = ask(client, key.text, publication);

	if (!err && nc_is_last_of_group(publication) != of_group)
		err = -ENOENT;
	if (err == -ENOENT)
		return of_group ? FAIL(call, NEARCAST_NOT_FOUND, ENOENT,
				       "group '%s' has published nothing; see `send --publish`",
				       name)
				: nc_name_client_fail_unknown(client);
	err = err ?: check_signature(call, publication);
	if (err)
		return err;
	call->result.version = be64toh(publication->version);
	nc_call_set_root(call, &nc_publication_root(publication)->id);
	return check_wishes(call) ?: of_group ? follow_to_content(client, publication) : 0;
}
