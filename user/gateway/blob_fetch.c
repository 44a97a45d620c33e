#include "gateway/blob_fetch.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "gateway/blob_receiver.h"
#include "gateway/blob_sender.h"
#include "gateway/blob_store.h"
#include "gateway/file_reader.h"
#include "gateway/log.h"
#include "gateway/turns.h"
#include "util/thread.h"
#include "util/units.h"

#define FETCHES_AT_ONCE 8
#define SILENT_S	20
#define MOST_TRIES	3 /* in a row that bring nothing */
#define RETRY_US	500000
#define WARY_NS		(3600 * NC_SEC)

static struct nc_turns fetches = NC_TURNS(FETCHES_AT_ONCE);

/* After wrong bytes from the fleet, no client sees any from there before they are verified. */
static _Atomic uint64_t wary_until_ns;

static int measure_upstream(uint64_t *size, const struct nc_repository *repository,
			    const struct nc_oci_digest *digest, struct nc_error *error)
{
	struct nc_http_request request = { .head = true, .silent_s = NC_UPSTREAM_SILENT_S };
	struct nc_http_answer answer;
	int err = nc_upstream_ask(repository, "blobs", digest->text, request, &answer, error);

	/* A redirect may be signed for GET alone, and a HEAD's answer may lack the length. */
	if (err == -403 || err == -502 || (!err && answer.length <= 0)) {
		request.head = false;
		err = nc_upstream_ask(repository, "blobs", digest->text, request, &answer, error);
	}
	if (err)
		return err;
	*size = answer.length;
	return answer.length < 0 ? nc_fail(error, 502, "the registry gives no size for the blob")
				 : 0;
}

/* An empty answer would be whole before anything had been verified. */
static int check_empty(uint64_t size, const struct nc_oci_digest *digest, struct nc_error *error)
{
	uint8_t hash[NC_SHA256_BYTES];

	if (size || (EVP_Digest("", 0, hash, NULL, EVP_sha256(), NULL) &&
		     !strcmp(nc_oci_digest_format(hash).text, digest->text)))
		return 0;
	return nc_fail(error, 502, "the blob is said to be empty, which its digest denies");
}

int nc_blob_measure(uint64_t *size, const struct nc_repository *repository,
		    const struct nc_oci_digest *digest, struct nc_error *error)
{
	struct nc_blob_name name = nc_blob_name(repository->settings, digest, "");
	struct nc_published_file file = { .name = name.text, .any_signer = true };
	struct nc_blob *blob = nc_blob_find(digest);
	struct nc_error ignored;
	int err;

	if (blob) {
		*size = blob->size;
		nc_blob_release(blob);
		return 0;
	}
	err = measure_upstream(size, repository, digest, error);
	if (err == -NC_STATUS_DOWN &&
	    !nc_published_file_find(&file, repository->settings, &ignored)) {
		*size = file.size;
		err = 0;
	}
	return err ?: check_empty(*size, digest, error);
}

/* It takes the answer's end too, so that the connection can be used again. */
static bool take(void *context, uint64_t offset, const void *data, size_t bytes)
{
	struct nc_blob *blob = context;

	return nc_blob_put(blob, offset, data, bytes) || offset + bytes == blob->size;
}

/* Goes on from what the blob has. */
static void download(struct nc_blob *blob)
{
	struct nc_http_request request = { .silent_s = SILENT_S, .take = take, .context = blob };
	struct nc_http_answer answer;
	struct nc_error error;

	for (int tries = 0; blob->state == NC_BLOB_FILLING;) {
		int err;

		request.offset = blob->filled;
		err = nc_upstream_ask(&blob->repository, "blobs", blob->digest.text, request,
				      &answer, &error);
		if (blob->state != NC_BLOB_FILLING)
			break;
		err = err ?: nc_fail(&error, 502, "the registry's blob ends early");
		tries = blob->filled > request.offset ? 0 : tries + 1;
		if (err != -NC_STATUS_DOWN || tries == MOST_TRIES)
			nc_blob_fail(blob, err, &error);
		else
			usleep(tries * RETRY_US);
	}
}

static void distrust_fleet(struct nc_blob *blob)
{
	nc_gateway_log("%s: another host has given bytes that do not have this digest",
		       blob->digest.text);
	wary_until_ns = nc_now_ns() + WARY_NS;
	nc_blob_start_over(blob);
}

static void fetch_upstream(struct nc_blob *blob)
{
	bool mixed = blob->filled;
	struct nc_error error;

	if (!mixed)
		nc_blob_start_over(blob);
	download(blob);
	if (blob->state == NC_BLOB_WRONG && mixed) {
		distrust_fleet(blob);
		download(blob);
	}
	if (blob->state == NC_BLOB_WRONG)
		nc_blob_fail(blob,
			     nc_fail(&error, 502, "the registry's bytes do not have this digest"),
			     &error);
}

/* Returns whether it has published the blob. */
static bool fill(struct nc_blob *blob)
{
	struct nc_blob_sender *sender = NULL;
	struct nc_blob_lock lock = {};
	struct nc_error reason;
	bool published;

	if (nc_now_ns() < wary_until_ns)
		nc_blob_hide(blob, NC_NEVER);
	nc_blob_receive(blob, &lock, &reason);
	if (blob->state == NC_BLOB_WRONG) {
		distrust_fleet(blob);
		nc_fail(&reason, EBADMSG, "the fleet's copy is wrong");
	}
	if (blob->state != NC_BLOB_FILLING)
		return false;
	nc_gateway_log("%s: fetching %s from %s, as %s", blob->digest.text,
		       nc_format_size(blob->size - blob->filled).text,
		       blob->repository.registry->host, reason.text);
	if (lock.state == NC_LOCK_HELD)
		sender = nc_blob_sender_start(blob, &lock);
	if (!sender)
		nc_blob_lock_release(&lock);
	fetch_upstream(blob);
	published = blob->state == NC_BLOB_VERIFIED && nc_blob_publish(blob);
	nc_blob_sender_end(sender, published);
	return published;
}

static void *run(void *context)
{
	struct nc_blob *blob = context;
	const struct nc_gateway_settings *settings = blob->repository.settings;
	bool published;

	nc_turn_take(&fetches);
	nc_blob_begin(blob);
	published = blob->state == NC_BLOB_FILLING && fill(blob);
	nc_blob_release(blob);
	if (published)
		nc_blob_store_trim(settings);
	nc_turn_end(&fetches);
	return NULL;
}

struct nc_blob *nc_blob_fetch(const struct nc_repository *repository,
			      const struct nc_oci_digest *digest, uint64_t size)
{
	bool is_new;
	struct nc_blob *blob = nc_blob_open(repository, digest, size, &is_new);
	struct nc_error error;
	pthread_t thread;

	if (!is_new)
		return blob;
	if (nc_thread_start(&thread, run, blob)) {
		pthread_detach(thread);
	} else {
		nc_blob_fail(blob, nc_fail(&error, 503, "no thread to fetch the blob"), &error);
		nc_blob_release(blob);
	}
	return blob;
}
