#include "transport/pull/download.h"
#include "transport/pull/kept_blocks.h"

#include <errno.h>

#define MOST_FAILURES	   4
#define RETRY_NS	   (250 * NC_MS)
#define ABSENT_NS	   (2 * NC_SEC) /* for a replica that is being registered, or migrated */
#define LEAST_SHARED_BYTES 4096 /* a smaller block costs the node no more than a redirection */
#define PEER_PATIENCE_NS   NC_SEC
#define IDLE_NS		   (250 * NC_MS)
/* A chain that brings less than this in that time has stalled. One that can mends itself sooner. */
#define STRIDE_PACKETS 128
#define STRIDE_NS      (4 * NC_SEC)
#define COMPANY_NS     (10 * NC_MS) /* that a block waits for another to be hashed with */
#define CROWDED_NS     (10 * NC_SEC)

#define FAIL(downloader, code, ...) \
	((downloader)->err =        \
		 (downloader)->err  \
			 ?: nc_fail(&(downloader)->client->call->error, code, __VA_ARGS__))

static void on_pull_changed(struct nc_pull *pull);

static void open_pull(struct nc_download *download, const struct nc_open *request,
		      const struct nc_address *server)
{
	struct nc_downloader *downloader = download->downloader;
	struct nc_puller *puller =
		download->at_peer ? &downloader->peers.puller : &downloader->client->puller;

	nc_pull_end(&download->pull);
	download->pull = (struct nc_pull){
		.request = *request,
		.patience_ns = download->at_peer ? PEER_PATIENCE_NS : NC_UNREACHABLE_NS,
		.changed = on_pull_changed,
	};
	download->opened_ns = nc_now_ns();
	download->retry_ns = download->ready_ns = 0;
	nc_peer_server_restart(&downloader->peers.server, download->block, NULL);
	if (!nc_pull_open(puller, &download->pull, server, download->opened_ns))
		FAIL(downloader, ENOMEM, "no memory for a pull");
}

static void ask_node(struct nc_download *download)
{
	struct nc_downloader *downloader = download->downloader;
	struct nc_channel *channel = &downloader->client->channel;
	struct nc_open request = {
		.ref = download->ref,
		.target = downloader->publication->origin,
		.mtu = htons(channel->mtu),
		.flags = NC_OPEN_SEEK | (download->suspect ? NC_OPEN_SUSPECT : 0) |
			 (download->node_only ? NC_OPEN_KEEP : 0),
		.abilities = NC_TAKES_RECORDS,
		.serves_at = downloader->peers.serves_at,
		.peer_report = download->peer_report,
	};

	if (download->peer_report ||
	    (nc_peers_are_welcome(&downloader->peers) && !download->failures &&
	     ntohl(download->ref.bytes) >= LEAST_SHARED_BYTES))
		request.abilities |= NC_TAKES_PEERS;
	download->at_peer = false;
	open_pull(download, &request, &channel->node);
}

static void ask_peer(struct nc_download *download, struct nc_address peer)
{
	struct nc_peers *peers = &download->downloader->peers;
	struct nc_open request = {
		.ref = download->ref,
		.mtu = htons(download->downloader->client->channel.mtu),
		.abilities = NC_TAKES_RECORDS,
	};

	if (peers->serves_at.port)
		peers->server.held.crowded_until_ns = nc_now_ns() + CROWDED_NS;
	download->at_peer = true;
	open_pull(download, &request, &peer);
}

/* @fault is NULL if the peer is not to blame. */
static void leave_peer(struct nc_download *download, enum nc_peer_report report, const char *fault)
{
	if (fault)
		nc_peers_blame(&download->downloader->peers, &download->pull.opened_at, fault);
	download->peer_report = report;
	ask_node(download);
}

static void on_failed_at_node(struct nc_download *download, uint64_t now_ns)
{
	struct nc_downloader *downloader = download->downloader;
	const struct nc_open *answer = &download->pull.answer;
	bool absent = answer->status == NC_OPEN_ABSENT;

	if (answer->status == NC_OPEN_ELSEWHERE && !download->peer_report) {
		ask_peer(download, answer->target);
		return;
	}
	downloader->unreachable = !absent;
	download->absent_since_ns = absent ? download->absent_since_ns ?: now_ns : 0;
	download->retry_ns = now_ns + RETRY_NS;
	if (answer->status == NC_OPEN_NOT_KEPT)
		downloader->err = downloader->err ?: nc_fail_not_kept(downloader->client);
	else if (absent && now_ns > download->absent_since_ns + ABSENT_NS)
		FAIL(downloader, ENOENT, "no node has a good copy of block %s; publish '%s' again",
		     nc_block_format(&download->ref.id).text,
		     downloader->client->call->options.group);
}

static bool is_decoded_apart(const struct nc_download *download)
{
	return download->block->form.encoding != NC_ENCODING_PLAIN;
}

const uint8_t *nc_download_plain(const struct nc_download *download)
{
	return is_decoded_apart(download) ? download->decoded.data : download->block->buffer.data;
}

/* The stored bytes stay as they are, for other hosts are pulling them. */
static void decode(struct nc_job *job)
{
	struct nc_download *download = container_of(job, struct nc_download, decoding.job);
	const struct nc_record *record = &download->decoding.record;
	uint8_t *plain = is_decoded_apart(download) ? download->decoded.data : record->data;
	struct nc_error *error = &download->decode_error;

	download->decode_err =
		download->decoding.verified
			? nc_record_decode_verified(download->secret, record, plain, error)
			: nc_record_decode(download->secret, record, &download->ref, plain, error);
}

static void finish(struct nc_download *download)
{
	LIST_REMOVE(download, link);
	download->link.le_prev = NULL;
	download->done(download);
}

static void on_decoded(struct nc_job *job)
{
	struct nc_download *download = container_of(job, struct nc_download, decoding.job);
	struct nc_downloader *downloader = download->downloader;

	downloader->client->call->result.bad_segments += download->decode_err == -EBADMSG;
	if (!download->decode_err) {
		nc_peer_server_on_verified(&downloader->peers.server, download->block);
		finish(download);
	} else if (download->decode_err != -EBADMSG) {
		FAIL(downloader, -download->decode_err, "%s", download->decode_error.text);
	} else if (download->at_peer) {
		leave_peer(download, NC_PEER_WRONG, "sent a block that failed its SHA-256 check");
	} else if (++download->failures == MOST_FAILURES) {
		FAIL(downloader, EBADMSG,
		     "block %s failed its SHA-256 check %d times; something on the path damages data",
		     nc_block_format(&download->ref.id).text, MOST_FAILURES);
	} else {
		download->suspect = true;
		ask_node(download);
	}
}

static void on_whole(struct nc_download *download)
{
	struct nc_downloader *downloader = download->downloader;
	struct nearcast_result *result = &downloader->client->call->result;
	struct nc_peer_server *server = &downloader->peers.server;
	const struct nc_pull *pull = &download->pull;

	if (download->node_only) {
		downloader->progress_ns = nc_now_ns();
		finish(download);
		return;
	}
	result->moved_bytes += pull->pieces.bytes;
	result->origin_bytes += pull->answer.source == NC_FROM_ORIGIN ? pull->pieces.bytes : 0;
	nc_peer_server_advance(server, download->block, &pull->pieces);
	download->decoding = (struct nc_block_check){
		.record = nc_pieces_record(&pull->pieces),
		.ref = download->ref,
		.queue = &downloader->decodings,
		.stages = { .work = decode, .done = on_decoded },
	};
	if (is_decoded_apart(download) &&
	    !nc_buffer_fit(&server->held, &download->decoded, ntohl(download->ref.bytes)))
		FAIL(downloader, ENOMEM, "no memory for a block");
	else
		nc_block_check_begin(&download->decoding, &downloader->hasher, COMPANY_NS);
}

static void on_offered(struct nc_download *download, uint64_t now_ns)
{
	struct nc_peer_server *server = &download->downloader->peers.server;
	struct nc_buffer *buffer = &download->block->buffer;
	struct nc_pull *pull = &download->pull;
	struct nc_form form = nc_form_read(&pull->answer);

	if (!nc_buffer_fit(&server->held, buffer, form.bytes) ||
	    !nc_pull_start(pull, buffer->data, now_ns)) {
		nc_peer_server_restart(server, download->block, NULL);
		FAIL(download->downloader, ENOMEM, "no memory for a block");
		return;
	}
	if (!pull->pieces.received)
		nc_peer_server_restart(server, download->block, &form);
	download->ready_ns = download->ready_ns ?: now_ns;
	download->suspect = false;
	/* If it has to open the block again, it stays with this server. */
	pull->request.abilities &= ~NC_TAKES_PEERS;
}

static void note_answer(const struct nc_download *download)
{
	if (!download->at_peer && download->pull.answer.abilities & NC_TAKES_PEERS)
		download->downloader->peers.known = true;
}

static void on_pull_changed(struct nc_pull *pull)
{
	struct nc_download *download = container_of(pull, struct nc_download, pull);

	note_answer(download);
	if (pull->state == NC_PULL_OPENED)
		on_offered(download, nc_now_ns());
	else if (pull->state == NC_PULL_WHOLE)
		on_whole(download);
	else if (!download->at_peer)
		on_failed_at_node(download, nc_now_ns());
	else if (pull->answer.status == NC_OPEN_ABSENT)
		leave_peer(download, NC_PEER_LACKS, NULL);
	else
		leave_peer(download, NC_PEER_SILENT, "does not answer");
}

void nc_download_start(struct nc_downloader *downloader, struct nc_download *download)
{
	download->downloader = downloader;
	download->suspect = false;
	download->peer_report = NC_PEER_UNTRIED;
	download->failures = download->absent_since_ns = 0;
	download->block = nc_held_blocks_add(&downloader->peers.server.held, &download->ref);
	if (!download->block) {
		FAIL(downloader, ENOMEM, "no memory for a block");
		return;
	}
	LIST_INSERT_HEAD(&downloader->downloads, download, link);
	ask_node(download);
}

void nc_download_release(struct nc_download *download)
{
	struct nc_held_blocks *held;

	if (!download->block)
		return;
	held = &download->downloader->peers.server.held;
	if (download->link.le_prev)
		LIST_REMOVE(download, link);
	download->link.le_prev = NULL;
	nc_pull_end(&download->pull);
	nc_buffer_return(held, &download->decoded);
	nc_held_blocks_release(held, download->block, nc_now_ns());
	download->block = NULL;
}

static void tend(struct nc_download *download, uint64_t now_ns)
{
	struct nc_downloader *downloader = download->downloader;
	uint64_t idle_ns = now_ns - MIN(MAX(downloader->packet_ns, download->opened_ns), now_ns);
	struct nc_pull *pull = &download->pull;
	bool under_way = pull->state == NC_PULL_OPENING || pull->state == NC_PULL_PULLING;

	note_answer(download);
	if (pull->state == NC_PULL_PULLING)
		nc_peer_server_advance(&downloader->peers.server, download->block, &pull->pieces);
	if (download->retry_ns && now_ns >= download->retry_ns) {
		ask_node(download);
	} else if (download->at_peer) {
		if (under_way &&
		    now_ns > MAX(downloader->stride_ns, download->opened_ns) + STRIDE_NS)
			leave_peer(download, NC_PEER_LACKS, "has stalled");
	} else if (pull->state == NC_PULL_OPENING && pull->answer.abilities & NC_TAKES_PEERS &&
		   !pull->request.peer_report && idle_ns > IDLE_NS) {
		pull->request.peer_report = NC_PEER_IDLE;
		nc_requester_hurry(&pull->opener);
	}
}

static void check_progress(struct nc_downloader *downloader, bool busy, uint64_t now_ns)
{
	struct nc_name_client *client = downloader->client;
	uint64_t progress = client->puller.count.progress + downloader->peers.puller.count.progress;
	struct nc_call *call = client->call;

	if (busy || downloader->progress != progress)
		downloader->progress_ns = now_ns;
	downloader->progress = progress;
	if (downloader->err || now_ns < downloader->progress_ns + call->timeout_ns)
		return;
	if (client->channel.heard_ns + call->timeout_ns / 2 < now_ns)
		downloader->err = nc_channel_fail_silent(&client->channel, &call->error);
	else if (downloader->unreachable)
		downloader->err = nc_name_client_fail_unreachable(client, downloader->publication);
	else
		FAIL(downloader, ETIMEDOUT, "no progress for %g s: the node sends no blocks",
		     call->timeout_ns / 1e9);
}

int nc_downloader_step(struct nc_downloader *downloader, bool busy)
{
	struct nc_pool *pool = downloader->decodings.pool;
	int err = downloader->err ?: nc_peers_step(&downloader->peers, pool->event_fd);
	uint64_t now_ns = nc_now_ns(), packets;
	struct nc_download *download;

	if (err)
		return err;
	packets = downloader->client->puller.count.packets + downloader->peers.puller.count.packets;
	if (packets != downloader->packets)
		downloader->packet_ns = now_ns;
	if (packets / STRIDE_PACKETS != downloader->packets / STRIDE_PACKETS)
		downloader->stride_ns = now_ns;
	downloader->packets = packets;
	nc_pool_collect(pool);
	LIST_FOREACH(download, &downloader->downloads, link) {
		tend(download, now_ns);
		/* While a peer's time runs, the node has yet to be tried. */
		busy |= download->at_peer;
	}
	if (now_ns >= nc_hasher_due_ns(&downloader->hasher) ||
	    !nc_puller_is_pulling(&downloader->client->puller))
		nc_hasher_flush(&downloader->hasher);
	check_progress(downloader, busy, now_ns);
	return downloader->err;
}

int nc_downloader_open(struct nc_downloader *downloader, struct nc_name_client *client,
		       const struct nc_publication *publication, struct nc_pool *pool, bool sharing)
{
	downloader->client = client;
	downloader->publication = publication;
	downloader->progress_ns = nc_now_ns();
	nc_pool_add_queue(pool, &downloader->hashings);
	nc_pool_add_queue(pool, &downloader->decodings);
	downloader->hasher.queue = &downloader->hashings;
	nc_peers_init(&downloader->peers, client);
	return sharing ? nc_peers_open(&downloader->peers) : 0;
}

static void count_packets(struct nearcast_result *result, const struct nc_puller *puller)
{
	result->data_packets += puller->count.packets;
	result->lost_packets += puller->count.lost_packets;
	result->nacks += puller->count.asks;
}

void nc_downloader_close(struct nc_downloader *downloader)
{
	if (!downloader->client)
		return;
	count_packets(&downloader->client->call->result, &downloader->client->puller);
	count_packets(&downloader->client->call->result, &downloader->peers.puller);
	nc_peers_close(&downloader->peers);
	nc_hasher_free(&downloader->hasher);
}
