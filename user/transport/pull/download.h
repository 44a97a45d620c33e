/*
 * Gets a host verified blocks. It asks its node for each, pulls it from there or from the host that
 * the node names, decodes it on the pool, and tries again after any failure that may pass.
 */
#ifndef NC_TRANSPORT_PULL_DOWNLOAD_H
#define NC_TRANSPORT_PULL_DOWNLOAD_H

#include "transport/pull/block_check.h"
#include "transport/pull/peers.h"
#include "util/pool.h"

/* One block. Its owner embeds it, and sets the first block of fields. */
struct nc_download {
	struct nc_block_ref ref;
	const struct nc_secret *secret;
	bool node_only; /* the node is to keep it, and none of it comes here */
	void (*done)(struct nc_download *download);

	uint64_t ready_ns; /* when a server first offered it */

	struct nc_downloader *downloader;
	LIST_ENTRY(nc_download) link;
	struct nc_pull pull;
	struct nc_held_block *block;
	struct nc_buffer decoded;
	bool at_peer;
	bool suspect;	     /* the node's last copy did not verify */
	uint8_t peer_report; /* for the node, once a peer has been tried */
	uint64_t opened_ns, retry_ns, absent_since_ns;
	unsigned int failures;

	struct nc_block_check decoding;
	int decode_err;
	struct nc_error decode_error;
};

/* Starts as zeros. */
struct nc_downloader {
	struct nc_name_client *client;
	const struct nc_publication *publication;
	struct nc_peers peers;
	struct nc_job_queue hashings, decodings;
	struct nc_hasher hasher;
	LIST_HEAD(, nc_download) downloads; /* that are not done */

	uint64_t packets, packet_ns; /* the count, and when it last rose */
	uint64_t stride_ns;	     /* when it last passed a round number */
	uint64_t progress, progress_ns;
	bool unreachable;
	int err; /* with the call's error */
};

/* @pool has yet to be opened. With @sharing it joins a crowd, if there is one. */
int nc_downloader_open(struct nc_downloader *downloader, struct nc_name_client *client,
		       const struct nc_publication *publication, struct nc_pool *pool,
		       bool sharing);

/* After the pool has been closed and every download released. Safe on a zeroed one. */
void nc_downloader_close(struct nc_downloader *downloader);

/*
 * Sends what is due, waits a little for datagrams or the pool, and collects from it. Fails if a
 * block cannot be had, or if nothing has come for the call's timeout while the owner was not @busy.
 */
int nc_downloader_step(struct nc_downloader *downloader, bool busy);

void nc_download_start(struct nc_downloader *downloader, struct nc_download *download);

/* Once it is done; NULL for one that was only for the node. */
const uint8_t *nc_download_plain(const struct nc_download *download);

/* Frees its bytes, and ends it if it is not done. The pool must not have it. Safe twice. */
void nc_download_release(struct nc_download *download);

#endif
