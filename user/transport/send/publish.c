#include "transport/send/publish.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>

#include "format/zeros.h"
#include "transport/send/publish_server.h"

#define CUTS_AT_ONCE 6
#define POLL_MS	     100

/* The first reading of the files, which only names their blocks. */
struct first_reading {
	struct nc_cut cut;
	struct publisher *publisher;
};

struct publisher {
	struct nc_name_client client;
	struct nc_cutter *cutter;
	struct nc_publication publication;
	struct nc_publish_server server;
	struct first_reading readings[CUTS_AT_ONCE];
	unsigned int reading_count; /* that the pool has */
	uint64_t cut_bytes;	    /* as far as it has seen */
	bool all_cut, serving;
	uint64_t progress_ns;
	int err;
};

#define FAIL(publisher, code, ...) \
	((publisher)->err =        \
		 (publisher)->err ?: nc_fail(&(publisher)->client.call->error, code, __VA_ARGS__))

static void serve(struct nc_name_client *client, const struct nc_message *request)
{
	struct publisher *publisher = container_of(client, struct publisher, client);

	if (publisher->serving && nc_publish_server_take(&publisher->server, request))
		publisher->progress_ns = nc_now_ns();
}

/* Hashing is the first half of the bar, and the node's taking the blocks is the second. */
static int show_progress(struct nc_call *call, uint64_t bytes, uint64_t total_bytes)
{
	struct nearcast_progress progress = {
		.started = true,
		.bytes = MIN(bytes / 2, total_bytes),
		.total_bytes = total_bytes,
	};

	return nc_call_progress(call, &progress, nc_now_ns());
}

static void on_cut(struct nc_job *job)
{
	struct nc_cut *cut = nc_cut_of(job);
	struct publisher *publisher = container_of(cut, struct first_reading, cut)->publisher;

	if (cut->err)
		FAIL(publisher, -cut->err, "%s", cut->error.text);
	publisher->cut_bytes += nc_ref_length(&cut->block.ref);
	publisher->all_cut |= !cut->block.ref.bytes;
	if (publisher->err || publisher->all_cut)
		publisher->reading_count--;
	else
		nc_cutter_next(publisher->cutter, cut, on_cut);
}

static int cut_the_rest(struct publisher *publisher)
{
	struct nc_cutter *cutter = publisher->cutter;
	int err = 0;

	while (publisher->reading_count < CUTS_AT_ONCE) {
		struct first_reading *reading = &publisher->readings[publisher->reading_count++];

		reading->publisher = publisher;
		reading->cut.data = malloc(NC_STORED_BYTES);
		if (!reading->cut.data)
			return FAIL(publisher, ENOMEM, "no memory for a block");
		nc_cutter_next(cutter, &reading->cut, on_cut);
	}
	while (!err && publisher->reading_count) {
		poll(&(struct pollfd){ cutter->pool.event_fd, POLLIN, 0 }, 1, POLL_MS);
		nc_pool_collect(&cutter->pool);
		err = publisher->err
			      ?: show_progress(publisher->client.call, publisher->cut_bytes,
					       cutter->manifest->content_bytes);
	}
	return err ?: publisher->err;
}

static int describe(struct publisher *publisher, const char *name)
{
	const struct nc_cutter *cutter = publisher->cutter;
	struct nc_publication *publication = &publisher->publication;
	const struct nc_block_ref *v1_root = &cutter->catalog.v1_refs.root;
	uint32_t copies = publisher->client.call->options.copies;

	/* Content with no root of version 1 has its only one in the record, which all pass on. */
	*publication = (struct nc_publication){
		.content_bytes = htobe64(cutter->manifest->content_bytes),
		.root = v1_root->bytes ? *v1_root : cutter->catalog.refs.root,
		.root_v2 = v1_root->bytes ? cutter->catalog.refs.root : (struct nc_block_ref){},
		.files = htonl(cutter->manifest->files),
		.copies = copies > 1 ? copies : 0,
	};
	nc_publication_set_name(publication, name);
	return nc_name_client_sign(&publisher->client, publication);
}

static int hand_over(struct publisher *publisher)
{
	struct nc_cutter *cutter = publisher->cutter;
	const struct nc_manifest *manifest = cutter->manifest;
	struct nc_name_client *client = &publisher->client;
	struct nc_call *call = client->call;
	uint64_t held_bytes = 0, steps = 0;
	int err = 0;

	nc_call_set_root(call, &cutter->root);
	publisher->serving = true;
	nc_name_client_begin(client, NC_NAME_PUBLISH, &publisher->publication);
	publisher->progress_ns = nc_now_ns();
	while (!err && client->answer.status == NC_NAME_WORKING) {
		/* Once the node has it all, it is waiting for its disk or for the copies. */
		if (held_bytes != be64toh(client->answer.held_bytes) ||
		    held_bytes > manifest->content_bytes || steps != call->monitor.steps)
			publisher->progress_ns = nc_now_ns();
		held_bytes = be64toh(client->answer.held_bytes);
		steps = call->monitor.steps;
		if (publisher->progress_ns + call->timeout_ns < client->channel.heard_ns)
			return nc_fail(&call->error, ETIMEDOUT, "no progress for %g s: %s",
				       call->timeout_ns / 1e9,
				       nc_publish_server_is_loading(&publisher->server)
					       ? "reading the files has stalled"
					       : "the node takes no blocks");
		err = nc_name_client_step(client, cutter->pool.event_fd);
		if (err)
			break;
		nc_pool_collect(&cutter->pool);
		err = publisher->server.err;
		err = err
			      ?: show_progress(call, manifest->content_bytes + held_bytes,
					       manifest->content_bytes);
	}
	nc_name_client_warn_unregistered(client);
	call->result.bytes = manifest->content_bytes;
	call->result.files = manifest->files;
	return err;
}

/*
 * Records that the name's content is what the call's group last had. The record needs a node and a
 * resolver of version 2, and a push that uses nothing new succeeds without it.
 */
static int set_last_of_group(struct publisher *publisher)
{
	struct nc_name_client *client = &publisher->client;
	struct nc_publication last = publisher->publication;
	struct nc_call *call = client->call;
	int err;

	if (client->answer.protocol < NC_PROTOCOL)
		return 0;
	memcpy(last.content_key, last.name, sizeof(last.content_key));
	nc_publication_set_name(&last, call->options.group);
	last.withdrawn = 1;
	last.version = htobe64(call->version);
	err = nc_name_client_sign(client, &last)
		      ?: nc_name_client_ask(client, NC_NAME_SET_LAST, &last);
	if (err != -EREMOTEIO || nc_call_signer(call) || call->options.version)
		return err;
	if (client->answer.refusal == NC_REFUSAL_OUTDATED)
		nc_call_notice(call, "hosts that were away will not catch up with this: %s",
			       call->error.text);
	else if (client->answer.refusal != NC_REFUSAL_OLD_RESOLVER)
		return err;
	call->result.reason = NEARCAST_OTHER_REASON;
	return 0;
}

static int publish(struct publisher *publisher, const char *name)
{
	struct nc_name_client *client = &publisher->client;
	struct nc_call *call = client->call;
	bool was_pushed = name == call->options.publish;
	int err;

	if (call->options.copies > NC_MAX_COPIES)
		return nc_fail(&call->error, EINVAL, "a name has at most %d copies", NC_MAX_COPIES);
	if (was_pushed)
		call->version = call->result.version;
	/* A node that is not there is found before the files have been read. */
	err = nc_name_client_greet(client, name);
	err = err ?: cut_the_rest(publisher) ?: describe(publisher, name) ?: hand_over(publisher);
	if (err || was_pushed)
		return err ?: set_last_of_group(publisher);
	call->result.version = be64toh(client->answer.publications[0].version);
	return 0;
}

int nc_publish(struct nc_call *call, struct nc_cutter *cutter, const char *name)
{
	struct publisher *publisher = calloc(1, sizeof(*publisher));
	int err;

	if (!publisher)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	publisher->cutter = cutter;
	publisher->client.serve = serve;
	publisher->server.client = &publisher->client;
	publisher->server.cutter = cutter;
	err = nc_name_client_open(&publisher->client, call) ?: publish(publisher, name);
	nc_pool_close(&cutter->pool);
	for (size_t i = 0; i < CUTS_AT_ONCE; i++)
		free(publisher->readings[i].cut.data);
	nc_publish_server_free(&publisher->server);
	nc_name_client_close(&publisher->client);
	free(publisher);
	return err;
}

struct nc_cutter_input nc_call_input(struct nc_call *call, bool publishing)
{
	const struct nearcast_options *options = &call->options;

	return (struct nc_cutter_input){
		.paths = options->paths,
		.path_count = options->path_count,
		.fd = options->fd,
		.dereference = options->dereference,
		.publishing = publishing,
		.options = options,
		.secret = call->secret,
		.monitor = &call->monitor,
	};
}

static int run(struct nc_call *call)
{
	struct nc_cutter_input input = nc_call_input(call, true);
	uint64_t began_ns = nc_now_ns();
	struct nc_cutter cutter = {};
	int err;

	if (!input.path_count)
		return nc_fail(&call->error, EINVAL, "name a path to publish");
	err = nc_cutter_open(&cutter, &input, &call->error)
		      ?: nc_publish(call, &cutter, call->options.group);
	call->result.seconds = (nc_now_ns() - began_ns) / 1e9;
	nc_cutter_close(&cutter);
	return err;
}

struct nearcast_result *nearcast_publish(const struct nearcast_options *options)
{
	return nc_call_run(options, run);
}
