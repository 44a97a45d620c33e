/* nearcast_publish(): hashes the files, then serves the blocks that the node finds it lacks. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "files/source/catalog.h"
#include "transport/pull/name_client.h"
#include "util/pool.h"

#define HELD_BLOCKS 16 /* twice what a node pulls at once */

struct held {
	struct nc_block_id id;
	uint32_t bytes; /* 0 if it is free, or loading */
	uint64_t used_ns;
	uint8_t *data;

	/* A block of many small files may be slow to read, and the node must be answered meanwhile.
	 */
	struct publisher *publisher;
	struct nc_job job;
	bool loading;
	struct nc_message request; /* the last OPEN for it */
	int outcome;		   /* the worker's: its size, or a failure */
	struct nc_error error;
};

struct publisher {
	struct nc_name_client client;
	struct nc_source *source;
	struct nc_catalog *catalog; /* the worker's, once it is built */
	struct nc_pool pool;
	struct nc_job_queue queue;
	struct held held[HELD_BLOCKS];
	uint64_t progress_ns;
	int err;
};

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

static void load(struct nc_job *job)
{
	struct held *held = container_of(job, struct held, job);

	held->data = held->data ?: malloc(NC_BLOCK_BYTES);
	held->outcome = held->data ? nc_catalog_read(held->publisher->catalog, &held->id,
						     held->data, &held->error)
				   : nc_fail(&held->error, ENOMEM, "no memory for a block");
}

static void loaded(struct nc_job *job)
{
	struct held *held = container_of(job, struct held, job);
	struct publisher *publisher = held->publisher;
	struct nc_call *call = publisher->client.call;

	held->loading = false;
	if (held->outcome < 0) {
		publisher->err =
			publisher->err
				?: nc_fail(&call->error, -held->outcome, "%s", held->error.text);
		return;
	}
	held->bytes = held->outcome;
	call->result.moved_bytes += held->bytes;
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

	if (!held)
		return;
	held->request = *request;
	if (found) {
		answer_open(held);
		return;
	}
	held->publisher = publisher;
	held->id = request->open.ref.id;
	held->bytes = 0;
	held->loading = true;
	nc_pool_submit_serial(&publisher->queue, &held->job, load, loaded);
}

static void on_pull(struct publisher *publisher, const struct nc_message *request)
{
	struct nc_channel *channel = &publisher->client.channel;
	struct held *held = find(publisher, &request->pull.id);

	if (!request->pull.wanted) {
		if (held)
			held->bytes = 0;
	} else if (!held || held->loading ||
		   nc_pieces_send(&channel->outlet, NULL, request, held->data, held->bytes) ==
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

	if (!publisher->catalog || publisher->err)
		return;
	if (request->hdr.type == NC_OPEN)
		on_open(publisher, request);
	else if (request->hdr.type == NC_PULL)
		on_pull(publisher, request);
}

/* Hashing is the first half of the bar, and the node's taking the blocks is the second. */
static int show_progress(void *call, uint64_t bytes, uint64_t total_bytes)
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

static int hand_over(struct publisher *publisher)
{
	const struct nc_manifest *manifest = nc_source_manifest(publisher->source);
	struct nc_name_client *client = &publisher->client;
	struct nc_publication publication = {
		.content_bytes = htobe64(manifest->content_bytes),
		.root = nc_catalog_root(publisher->catalog),
		.files = htonl(manifest->files),
	};
	struct nc_call *call = client->call;
	uint64_t held_bytes = 0, steps = 0;
	int err = 0;

	snprintf(publication.name, sizeof(publication.name), "%s", call->options.group);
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
		err = nc_name_client_step(client, publisher->pool.event_fd);
		if (err)
			break;
		nc_pool_collect(&publisher->pool);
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

static int run(struct nc_call *call)
{
	const struct nearcast_options *options = &call->options;
	struct publisher publisher = { .client.serve = serve };
	uint64_t began_ns = nc_now_ns();
	int err = nc_name_client_open(&publisher.client, call);

	if (!err && !options->path_count)
		err = nc_fail(&call->error, EINVAL, "name a path to publish");
	err = err
		      ?: nc_source_open(&publisher.source, options->paths, options->path_count,
					options->dereference, &call->monitor, &call->error);
	/* A node that is not there is found before the files have been read. */
	err = err ?: nc_name_client_ask(&publisher.client, NC_NAME_GREET, NULL);
	err = err
		      ?: nc_catalog_build(&publisher.catalog, publisher.source, show_progress, call,
					  &call->error);
	nc_pool_add_queue(&publisher.pool, &publisher.queue);
	err = err ?: nc_pool_open(&publisher.pool, NULL, &call->error);
	err = err ?: hand_over(&publisher);
	nc_pool_close(&publisher.pool);
	call->result.seconds = (nc_now_ns() - began_ns) / 1e9;
	for (size_t i = 0; i < HELD_BLOCKS; i++)
		free(publisher.held[i].data);
	nc_catalog_free(publisher.catalog);
	nc_source_close(publisher.source);
	nc_name_client_close(&publisher.client);
	return err;
}

struct nearcast_result *nearcast_publish(const struct nearcast_options *options)
{
	return nc_call_run(options, run);
}
