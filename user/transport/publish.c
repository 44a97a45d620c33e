/* nearcast_publish(): hashes the files, then serves the blocks that the node finds it lacks. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "files/catalog.h"
#include "transport/dialog.h"

#define HELD_BLOCKS 16 /* twice what a node pulls at once */

struct held {
	struct nc_block_id id;
	uint32_t bytes; /* 0 if it is free */
	uint64_t used_ns;
	uint8_t *data;
};

struct publisher {
	struct nc_dialog dialog;
	struct nc_source *source;
	struct nc_catalog *catalog;
	struct held held[HELD_BLOCKS];
	uint64_t progress_ns;
	int err;
};

static struct held *find(struct publisher *publisher, const struct nc_block_id *id)
{
	for (struct held *held = publisher->held; held < publisher->held + HELD_BLOCKS; held++) {
		if (held->bytes && nc_block_equal(&held->id, id))
			return held;
	}
	return NULL;
}

static struct held *load(struct publisher *publisher, const struct nc_block_id *id)
{
	struct nc_call *call = publisher->dialog.call;
	struct held *held = publisher->held;
	int bytes;

	for (struct held *other = held; held->bytes && other < publisher->held + HELD_BLOCKS;
	     other++) {
		if (!other->bytes || other->used_ns < held->used_ns)
			held = other;
	}
	held->data = held->data ?: malloc(NC_BLOCK_BYTES);
	bytes = held->data ? nc_catalog_read(publisher->catalog, id, held->data, &call->error)
			   : nc_fail(&call->error, ENOMEM, "no memory for a block");
	held->id = *id;
	held->bytes = MAX(bytes, 0);
	publisher->err = MIN(bytes, 0);
	call->result.moved_bytes += held->bytes;
	return held->bytes ? held : NULL;
}

static void answer(struct nc_channel *channel, const struct nc_message *request,
		   const struct nc_open *opened)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_OPENED, &request->hdr, sizeof(reply.open));
	reply.open = *opened;
	nc_channel_send(channel, &reply);
}

static void on_open(struct publisher *publisher, const struct nc_message *request)
{
	struct nc_channel *channel = &publisher->dialog.channel;
	struct nc_open opened = { .ref.id = request->open.ref.id, .source = NC_FROM_HOST };
	struct held *held = find(publisher, &opened.ref.id) ?: load(publisher, &opened.ref.id);

	if (!held)
		return;
	held->used_ns = nc_now_ns();
	opened.ref.bytes = htonl(held->bytes);
	opened.mtu = htons(MIN(nc_path_mtu(&channel->node), ntohs(request->open.mtu)));
	answer(channel, request, &opened);
}

static void on_pull(struct publisher *publisher, const struct nc_message *request)
{
	struct nc_channel *channel = &publisher->dialog.channel;
	struct held *held = find(publisher, &request->pull.id);

	if (!request->pull.wanted) {
		if (held)
			held->bytes = 0;
	} else if (!held || nc_pieces_send(&channel->outlet, NULL, request, held->data,
					   held->bytes) == EMSGSIZE) {
		answer(channel, request,
		       &(struct nc_open){ .ref.id = request->pull.id, .status = NC_OPEN_AGAIN });
	} else {
		held->used_ns = publisher->progress_ns = nc_now_ns();
		publisher->dialog.call->result.data_packets +=
			__builtin_popcountll(request->pull.wanted);
	}
}

static void serve(struct nc_dialog *dialog, const struct nc_message *request)
{
	struct publisher *publisher = container_of(dialog, struct publisher, dialog);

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

static int hand_over(struct publisher *publisher)
{
	const struct nc_manifest *manifest = nc_source_manifest(publisher->source);
	struct nc_dialog *dialog = &publisher->dialog;
	struct nc_publication publication = {
		.content_bytes = htobe64(manifest->content_bytes),
		.root = nc_catalog_root(publisher->catalog),
		.files = htonl(manifest->files),
	};
	struct nc_call *call = dialog->call;
	uint64_t held_bytes = 0;
	int err = 0;

	snprintf(publication.name, sizeof(publication.name), "%s", call->options.group);
	nc_dialog_begin(dialog, NC_NAME_PUBLISH, &publication);
	publisher->progress_ns = nc_now_ns();
	while (!err && dialog->answer.status == NC_NAME_WORKING) {
		/* Once the node has it all, it is waiting for its disk. */
		if (held_bytes != be64toh(dialog->answer.held_bytes) ||
		    held_bytes > manifest->content_bytes)
			publisher->progress_ns = nc_now_ns();
		held_bytes = be64toh(dialog->answer.held_bytes);
		if (publisher->progress_ns + call->timeout_ns < dialog->channel.heard_ns)
			return nc_fail(&call->error, ETIMEDOUT,
				       "no progress for %g s: the node takes no blocks",
				       call->timeout_ns / 1e9);
		err = nc_dialog_step(dialog, -1) ?: publisher->err;
		err = err
			      ?: show_progress(call, manifest->content_bytes + held_bytes,
					       manifest->content_bytes);
	}
	nc_dialog_warn_unregistered(dialog);
	call->result.bytes = manifest->content_bytes;
	call->result.files = manifest->files;
	return err;
}

static int run(struct nc_call *call)
{
	const struct nearcast_options *options = &call->options;
	struct publisher publisher = { .dialog.serve = serve };
	uint64_t began_ns = nc_now_ns();
	int err = nc_dialog_open(&publisher.dialog, call);

	if (!err && !options->path_count)
		err = nc_fail(&call->error, EINVAL, "name a path to publish");
	err = err
		      ?: nc_source_open(&publisher.source, options->paths, options->path_count,
					options->dereference, &call->monitor, &call->error);
	/* A node that is not there is found before the files have been read. */
	err = err ?: nc_dialog_ask(&publisher.dialog, NC_NAME_GREET, NULL);
	err = err
		      ?: nc_catalog_build(&publisher.catalog, publisher.source, show_progress, call,
					  &call->error);
	err = err ?: hand_over(&publisher);
	call->result.seconds = (nc_now_ns() - began_ns) / 1e9;
	for (size_t i = 0; i < HELD_BLOCKS; i++)
		free(publisher.held[i].data);
	nc_catalog_free(publisher.catalog);
	nc_source_close(publisher.source);
	nc_dialog_close(&publisher.dialog);
	return err;
}

struct nearcast_result *nearcast_publish(const struct nearcast_options *options)
{
	return nc_call_run(options, run);
}
