#include "gateway/spool.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "gateway/waiting.h"
#include "util/io.h"
#include "util/units.h"

#define MOST_BLOBS 512
#define KEEP_NS	   (60 * NC_SEC) /* for a client that resumes, or reads range after range */

static LIST_HEAD(, nc_blob) blobs;
static size_t blob_count;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static int make_file(const char *folder, struct nc_error *error)
{
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "%s/nearcast-blob.XXXXXX", folder);
	fd = mkostemp(path, O_CLOEXEC);
	if (fd < 0)
		return nc_fail_errno(error, "cannot make a file in the spool, %s", folder);
	unlink(path);
	return fd;
}

int nc_spool_check(const struct nc_gateway_settings *settings, struct nc_error *error)
{
	int fd = make_file(settings->spool, error);

	return fd < 0 ? fd : close(fd);
}

/* The files are closed without the lock, as freeing a large one takes time. */
static void drop_unused(uint64_t before_ns)
{
	struct nc_blob *dropped[MOST_BLOBS], *next;
	size_t count = 0;

	pthread_mutex_lock(&lock);
	for (struct nc_blob *blob = LIST_FIRST(&blobs); blob; blob = next) {
		next = LIST_NEXT(blob, link);
		if (blob->holders || (blob->state == NC_BLOB_VERIFIED && blob->used_ns > before_ns))
			continue;
		LIST_REMOVE(blob, link);
		dropped[count++] = blob;
	}
	blob_count -= count;
	pthread_mutex_unlock(&lock);
	while (count--) {
		if (dropped[count]->fd >= 0)
			close(dropped[count]->fd);
		EVP_MD_CTX_free(dropped[count]->hash);
		free(dropped[count]);
	}
}

void nc_spool_expire(void)
{
	drop_unused(MAX(nc_now_ns(), KEEP_NS) - KEEP_NS);
}

static struct nc_blob *hold(const struct nc_oci_digest *digest)
{
	struct nc_blob *blob;

	LIST_FOREACH(blob, &blobs, link) {
		if (blob->state != NC_BLOB_FAILED && !strcmp(blob->digest.text, digest->text)) {
			blob->holders++;
			return blob;
		}
	}
	return NULL;
}

struct nc_blob *nc_blob_find(const struct nc_oci_digest *digest)
{
	struct nc_blob *blob;

	pthread_mutex_lock(&lock);
	blob = hold(digest);
	pthread_mutex_unlock(&lock);
	return blob;
}

struct nc_blob *nc_blob_open(const struct nc_repository *repository,
			     const struct nc_oci_digest *digest, uint64_t size, bool *is_new)
{
	struct nc_blob *blob;

	pthread_mutex_lock(&lock);
	if (blob_count == MOST_BLOBS) {
		pthread_mutex_unlock(&lock);
		drop_unused(NC_NEVER);
		pthread_mutex_lock(&lock);
	}
	blob = hold(digest);
	*is_new = !blob && blob_count < MOST_BLOBS && (blob = malloc(sizeof(*blob)));
	if (*is_new) {
		*blob = (struct nc_blob){
			.digest = *digest,
			.size = size,
			.repository = *repository,
			.fd = -1,
			.changed = PTHREAD_COND_INITIALIZER,
			.holders = 2,
		};
		LIST_INSERT_HEAD(&blobs, blob, link);
		blob_count++;
	}
	pthread_mutex_unlock(&lock);
	return blob;
}

void nc_blob_release(struct nc_blob *blob)
{
	pthread_mutex_lock(&lock);
	blob->holders--;
	blob->used_ns = nc_now_ns();
	pthread_mutex_unlock(&lock);
}

void nc_blob_fail(struct nc_blob *blob, int err, const struct nc_error *error)
{
	pthread_mutex_lock(&lock);
	blob->err = err;
	blob->error = *error;
	blob->state = NC_BLOB_FAILED;
	pthread_cond_broadcast(&blob->changed);
	pthread_mutex_unlock(&lock);
}

static void fail_to_write(struct nc_blob *blob)
{
	struct nc_error error;

	nc_fail_errno(&error, "the spool, %s, cannot take a blob of %s",
		      blob->repository.settings->spool, nc_format_size(blob->size).text);
	nc_blob_fail(blob, -507, &error);
}

static bool reserve(const struct nc_blob *blob)
{
	return !blob->size || !fallocate(blob->fd, 0, 0, blob->size) || errno == EOPNOTSUPP;
}

void nc_blob_begin(struct nc_blob *blob)
{
	struct nc_error error;

	pthread_mutex_lock(&lock);
	if (blob->holders == 1) {
		blob->err = nc_fail(&blob->error, 503, "its clients have left");
		blob->state = NC_BLOB_FAILED;
	}
	pthread_mutex_unlock(&lock);
	if (blob->err)
		return;
	blob->fd = make_file(blob->repository.settings->spool, &error);
	blob->hash = EVP_MD_CTX_new();
	if (blob->fd < 0) {
		nc_blob_fail(blob, -507, &error);
		return;
	}
	if (!reserve(blob)) {
		drop_unused(NC_NEVER);
		if (!reserve(blob)) {
			fail_to_write(blob);
			return;
		}
	}
	nc_blob_start_over(blob);
}

void nc_blob_start_over(struct nc_blob *blob)
{
	struct nc_error error;

	if (!blob->hash || !EVP_DigestInit_ex(blob->hash, EVP_sha256(), NULL)) {
		nc_blob_fail(blob, nc_fail(&error, 503, "no memory to hash a blob"), &error);
		return;
	}
	pthread_mutex_lock(&lock);
	blob->attempt++;
	blob->filled = blob->hidden_until_ns = 0;
	blob->state = NC_BLOB_FILLING;
	pthread_cond_broadcast(&blob->changed);
	pthread_mutex_unlock(&lock);
	/* An empty blob is whole already. */
	nc_blob_put(blob, 0, "", 0);
}

static bool has_its_digest(struct nc_blob *blob)
{
	uint8_t hash[NC_SHA256_BYTES];

	return EVP_DigestFinal_ex(blob->hash, hash, NULL) &&
	       !strcmp(nc_oci_digest_format(hash).text, blob->digest.text);
}

bool nc_blob_put(struct nc_blob *blob, uint64_t offset, const void *data, size_t bytes)
{
	uint64_t filled = blob->filled, end = MIN(offset + bytes, blob->size);
	enum nc_blob_state state = NC_BLOB_FILLING;

	if (blob->state != NC_BLOB_FILLING || offset > filled)
		return false;
	blob->offered += bytes;
	if (end < filled)
		return true;
	data = (const uint8_t *)data + (filled - offset);
	if (nc_write_at(blob->fd, filled, data, end - filled)) {
		fail_to_write(blob);
		return false;
	}
	EVP_DigestUpdate(blob->hash, data, end - filled);
	if (end == blob->size)
		state = has_its_digest(blob) ? NC_BLOB_VERIFIED : NC_BLOB_WRONG;
	pthread_mutex_lock(&lock);
	blob->filled = end;
	blob->state = state;
	pthread_cond_broadcast(&blob->changed);
	pthread_mutex_unlock(&lock);
	return state == NC_BLOB_FILLING;
}

void nc_blob_hide(struct nc_blob *blob, uint64_t until_ns)
{
	pthread_mutex_lock(&lock);
	blob->hidden_until_ns = MAX(blob->hidden_until_ns, until_ns);
	pthread_mutex_unlock(&lock);
}

static int64_t readable_bytes(struct nc_blob_reader *reader, struct nc_error *error)
{
	const struct nc_blob *blob = reader->blob;
	uint64_t end = reader->end;

	if (blob->state == NC_BLOB_FAILED) {
		*error = blob->error;
		return blob->err;
	}
	if (reader->has_read && reader->attempt != blob->attempt)
		return nc_fail(error, 502, "another host has given wrong bytes for it");
	reader->attempt = blob->attempt;
	if (blob->state == NC_BLOB_WRONG ||
	    (blob->state == NC_BLOB_FILLING && nc_now_ns() < blob->hidden_until_ns))
		return 0;
	if (blob->state == NC_BLOB_FILLING)
		end = MIN(blob->filled, end - 1);
	return end - MIN(end, reader->offset);
}

int64_t nc_blob_await(struct nc_blob_reader *reader, uint64_t until_ns, struct nc_error *error)
{
	int64_t bytes;

	pthread_mutex_lock(&lock);
	while (!(bytes = readable_bytes(reader, error)) && nc_now_ns() < until_ns)
		nc_wait_until(&reader->blob->changed, &lock, until_ns);
	pthread_mutex_unlock(&lock);
	return bytes;
}

/*
 * The blob may start over during the read. The reader has `has_read` by then, so its next call
 * fails; and there is a next call, as only a verified blob gives its last byte.
 */
ssize_t nc_blob_read(struct nc_blob_reader *reader, void *data, size_t room, uint64_t until_ns,
		     struct nc_error *error)
{
	int64_t bytes = nc_blob_await(reader, until_ns, error);

	if (bytes <= 0)
		return bytes;
	bytes = MIN((uint64_t)bytes, room);
	if (nc_read_at(reader->blob->fd, reader->offset, data, bytes)) {
		nc_fail_errno(error, "cannot read the spool");
		return -500;
	}
	reader->has_read = true;
	reader->offset += bytes;
	return bytes;
}
