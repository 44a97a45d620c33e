#include "transport/send/publish.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

#include "transport/pull/name_client.h"

#define HELD_BLOCKS  32 /* at least twice what a node pulls at once */
#define CUTS_AT_ONCE 6
#define POLL_MS	     100

/* A block of many small files may be slow to read, and the node must be answered meanwhile. */
struct held {
	struct nc_block_id id;
	uint32_t bytes; /* 0 if it is free, or loading */
	uint64_t used_ns;
	struct publisher *publisher;
	struct nc_cut cut;
	bool loading;
	struct nc_message request; /* the last OPEN for it */
};

struct publisher {
	struct nc_name_client client;
	struct nc_cutter *cutter;
	uint64_t cut_bytes; /* as far as it has seen */
	bool all_cut, serving;
	struct held held[HELD_BLOCKS];
	uint64_t progress_ns;
	int err;
};

#define FAIL(publisher, code, ...) \
	((publisher)->err =        \
		 (publisher)->err ?: nc_fail(&(publisher)->client.call->error, code, __VA_ARGS__))

static struct held *find(struct publisher *publisher, const struct nc_block_id *id)
{
	for (struct held *held = publisher->held; held < publisher->held + HELD_BLOCKS; held++) {
		if ((held->bytes || held->loading) && nc_block_equal(&held->id, id))
			return held;
	}
	return NULL;
}

static void answer(struct nc_channel *channel, const struct nc_message *request,
		   const struct nc_open *opened)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_OPENED, &request->hdr, sizeof(reply.open));
	reply.open = *opened;
	nc_channel_send(channel, &reply);
}

static void answer_open(struct held *held)
{
	struct nc_name_client *client = &held->publisher->client;
	struct nc_open opened = {
		.ref = { held->id, htonl(held->bytes) },
		.progress = htonl(client->call->monitor.steps),
		.mtu = htons(
			MIN(nc_path_mtu(&client->channel.node), ntohs(held->request.open.mtu))),
		.status = held->loading ? NC_OPEN_COMING : NC_OPEN_HERE,
		.source = NC_FROM_HOST,
	};

	held->used_ns = nc_now_ns();
	answer(&client->channel, &held->request, &opened);
}

static bool begin_loading(struct publisher *publisher, struct held *held)
{
	held->publisher = publisher;
	held->bytes = 0;
	held->cut.data = held->cut.data ?: malloc(NC_BLOCK_BYTES);
	held->loading = held->cut.data;
	if (!held->loading)
		FAIL(publisher, ENOMEM, "no memory for a block");
	return held->loading;
}

static struct held *end_loading(struct nc_job *job)
{
	struct held *held = container_of(nc_cut_of(job), struct held, cut);

	held->loading = false;
	if (held->cut.err)
		FAIL(held->publisher, -held->cut.err, "%s", held->cut.error.text);
	return held;
}

static void on_loaded(struct nc_job *job)
{
	struct held *held = end_loading(job);

	if (held->cut.err)
		return;
	held->bytes = ntohl(held->cut.block.ref.bytes);
	held->publisher->client.call->result.moved_bytes += held->bytes;
	answer_open(held);
}

/* Returns a free one, or else the one least recently used; or NULL if all are loading. */
static struct held *make_room(struct publisher *publisher)
{
	struct held *best = NULL;

	for (struct held *held = publisher->held; held < publisher->held + HELD_BLOCKS; held++) {
		if (!held->loading && !held->bytes)
			return held;
		if (!held->loading && (!best || held->used_ns < best->used_ns))
			best = held;
	}
	return best;
}

static void on_open(struct publisher *publisher, const struct nc_message *request)
{
	struct held *found = find(publisher, &request->open.ref.id);
	struct held *held = found ?: make_room(publisher);
	const struct nc_catalog_entry *entry;

	if (!held)
		return;
	held->request = *request;
	if (found) {
		answer_open(held);
		return;
	}
	held->id = request->open.ref.id;
	entry = nc_catalog_find(&publisher->cutter->catalog, &held->id);
	if (!entry)
		FAIL(publisher, ENOENT,
		     "the node asks for block %s, which is no part of what is being published",
		     nc_block_format(&held->id).text);
	else if (begin_loading(publisher, held))
		nc_cutter_load(publisher->cutter, &held->cut, entry, on_loaded);
}

static void on_pull(struct publisher *publisher, const struct nc_message *request)
{
	struct nc_channel *channel = &publisher->client.channel;
	struct held *held = find(publisher, &request->pull.id);

	if (!request->pull.wanted) {
		if (held)
			held->bytes = 0;
	} else if (!held || held->loading ||
		   nc_pieces_send(&channel->outlet, NULL, request, held->cut.data, held->bytes) ==
			   EMSGSIZE) {
		answer(channel, request,
		       &(struct nc_open){ .ref.id = request->pull.id, .status = NC_OPEN_AGAIN });
	} else {
		held->used_ns = publisher->progress_ns = nc_now_ns();
		publisher->client.call->result.data_packets +=
			__builtin_popcountll(request->pull.wanted);
	}
}

static void serve(struct nc_name_client *client, const struct nc_message *request)
{
	struct publisher *publisher = container_of(client, struct publisher, client);

	if (!publisher->serving || publisher->err)
		return;
	if (request->hdr.type == NC_OPEN)
		on_open(publisher, request);
	else if (request->hdr.type == NC_PULL)
		on_pull(publisher, request);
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

static bool is_loading(const struct publisher *publisher)
{
	for (size_t i = 0; i < HELD_BLOCKS; i++) {
		if (publisher->held[i].loading)
			return true;
	}
	return false;
}

static void on_cut(struct nc_job *job)
{
	struct held *held = end_loading(job);
	struct publisher *publisher = held->publisher;

	publisher->cut_bytes += ntohl(held->cut.block.ref.bytes);
	publisher->all_cut |= !held->cut.block.ref.bytes;
	if (!publisher->err && !publisher->all_cut && begin_loading(publisher, held))
		nc_cutter_next(publisher->cutter, &held->cut, on_cut);
}

static int cut_the_rest(struct publisher *publisher)
{
	struct nc_cutter *cutter = publisher->cutter;
	int err = 0;

	for (size_t i = 0; i < CUTS_AT_ONCE && begin_loading(publisher, &publisher->held[i]); i++)
		nc_cutter_next(cutter, &publisher->held[i].cut, on_cut);
	while (!err && is_loading(publisher)) {
		poll(&(struct pollfd){ cutter->pool.event_fd, POLLIN, 0 }, 1, POLL_MS);
		nc_pool_collect(&cutter->pool);
		err = publisher->err
			      ?: show_progress(publisher->client.call, publisher->cut_bytes,
					       cutter->manifest->content_bytes);
	}
	return err ?: publisher->err;
}

static int hand_over(struct publisher *publisher, const char *name)
{
	struct nc_cutter *cutter = publisher->cutter;
	const struct nc_manifest *manifest = cutter->manifest;
	struct nc_name_client *client = &publisher->client;
	struct nc_publication publication = {
		.content_bytes = htobe64(manifest->content_bytes),
		.root = cutter->catalog.v1_refs.root,
		.root_v2 = cutter->catalog.refs.root,
		.files = htonl(manifest->files),
	};
	struct nc_call *call = client->call;
	uint64_t held_bytes = 0, steps = 0;
	int err = 0;

	snprintf(publication.name, sizeof(publication.name), "%s", name);
	nc_call_set_root(call, &cutter->root);
	publisher->serving = true;
	nc_name_client_begin(client, NC_NAME_PUBLISH, &publication);
	publisher->progress_ns = nc_now_ns();
	while (!err && client->answer.status == NC_NAME_WORKING) {
		/* Once the node has it all, it is waiting for its disk. */
		if (held_bytes != be64toh(client->answer.held_bytes) ||
		    held_bytes > manifest->content_bytes || steps != call->monitor.steps)
			publisher->progress_ns = nc_now_ns();
		held_bytes = be64toh(client->answer.held_bytes);
		steps = call->monitor.steps;
		if (publisher->progress_ns + call->timeout_ns < client->channel.heard_ns)
			return nc_fail(&call->error, ETIMEDOUT, "no progress for %g s: %s",
				       call->timeout_ns / 1e9,
				       is_loading(publisher) ? "reading the files has stalled"
							     : "the node takes no blocks");
		err = nc_name_client_step(client, cutter->pool.event_fd);
		if (err)
			break;
		nc_pool_collect(&cutter->pool);
		err = publisher->err;
		err = err
			      ?: show_progress(call, manifest->content_bytes + held_bytes,
					       manifest->content_bytes);
	}
	nc_name_client_warn_unregistered(client);
	call->result.bytes = manifest->content_bytes;
	call->result.files = manifest->files;
	return err;
}

int nc_publish(struct nc_call *call, struct nc_cutter *cutter, const char *name)
{
	struct publisher *publisher = calloc(1, sizeof(*publisher));
	int err;

	if (!publisher)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	publisher->cutter = cutter;
	publisher->client.serve = serve;
	err = nc_name_client_open(&publisher->client, call);
	/* A node that is not there is found before the files have been read. */
	err = err ?: nc_name_client_ask(&publisher->client, NC_NAME_GREET, NULL);
	err = err ?: cut_the_rest(publisher) ?: hand_over(publisher, name);
	nc_pool_close(&cutter->pool);
	for (size_t i = 0; i < HELD_BLOCKS; i++)
		free(publisher->held[i].cut.data);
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
