#include "gateway/manifests.h"

#include <openssl/sha.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/log.h"

#define MOST_MANIFEST_BYTES (4 << 20)
#define MEMORY_BYTES	    (32 << 20)
#define MOST_TAGS	    4096

/* Every present client takes all four, so one answer serves them all. */
static const char accepted[] = "application/vnd.oci.image.index.v1+json, "
			       "application/vnd.oci.image.manifest.v1+json, "
			       "application/vnd.docker.distribution.manifest.list.v2+json, "
			       "application/vnd.docker.distribution.manifest.v2+json, */*";

struct known_tag {
	TAILQ_ENTRY(known_tag) link;
	struct nc_repository repository;
	char name[NC_MOST_TAG_BYTES + 1];
	struct nc_oci_digest digest;
};

/* In each list, the first is the one that was used longest ago. */
static TAILQ_HEAD(, nc_oci_manifest) manifests = TAILQ_HEAD_INITIALIZER(manifests);
static TAILQ_HEAD(, known_tag) tags = TAILQ_HEAD_INITIALIZER(tags);
static size_t memory_bytes, tag_count;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct nc_oci_manifest *hold_known(const struct nc_oci_digest *digest)
{
	struct nc_oci_manifest *manifest;

	TAILQ_FOREACH(manifest, &manifests, link) {
		if (strcmp(manifest->digest.text, digest->text) != 0)
			continue;
		TAILQ_REMOVE(&manifests, manifest, link);
		TAILQ_INSERT_TAIL(&manifests, manifest, link);
		manifest->holders++;
		return manifest;
	}
	return NULL;
}

static size_t footprint(size_t bytes)
{
	return sizeof(struct nc_oci_manifest) + bytes;
}

/* Those that clients are being sent stay, and count. */
static bool make_room(size_t bytes)
{
	struct nc_oci_manifest *manifest = TAILQ_FIRST(&manifests), *next;

	for (; manifest && memory_bytes + bytes > MEMORY_BYTES; manifest = next) {
		next = TAILQ_NEXT(manifest, link);
		if (manifest->holders)
			continue;
		TAILQ_REMOVE(&manifests, manifest, link);
		memory_bytes -= footprint(manifest->bytes);
		free(manifest);
	}
	return memory_bytes + bytes <= MEMORY_BYTES;
}

static struct nc_oci_manifest *hold_new(const struct nc_oci_digest *digest, const char *type,
					const struct nc_http_buffer *body)
{
	struct nc_oci_manifest *manifest =
		make_room(footprint(body->bytes)) ? malloc(footprint(body->bytes)) : NULL;

	if (!manifest)
		return NULL;
	*manifest =
		(struct nc_oci_manifest){ .holders = 1, .digest = *digest, .bytes = body->bytes };
	snprintf(manifest->type, sizeof(manifest->type), "%s", *type ? type : "application/json");
	memcpy(manifest->data, body->data, body->bytes);
	TAILQ_INSERT_TAIL(&manifests, manifest, link);
	memory_bytes += footprint(body->bytes);
	return manifest;
}

void nc_oci_manifest_release(struct nc_oci_manifest *manifest)
{
	pthread_mutex_lock(&lock);
	manifest->holders--;
	pthread_mutex_unlock(&lock);
}

static int keep(struct nc_oci_manifest **manifest, const struct nc_http_buffer *body,
		const char *type, const struct nc_oci_digest *expected, struct nc_error *error)
{
	uint8_t hash[NC_SHA256_BYTES];
	struct nc_oci_digest digest;

	if (!body->bytes || !SHA256((const uint8_t *)body->data, body->bytes, hash))
		return nc_fail(error, 502, "the registry's manifest is empty");
	digest = nc_oci_digest_format(hash);
	if (*expected->text && strcmp(expected->text, digest.text) != 0)
		return nc_fail(error, 502, "the registry's manifest does not have the digest %s",
			       expected->text);
	pthread_mutex_lock(&lock);
	*manifest = hold_known(&digest) ?: hold_new(&digest, type, body);
	pthread_mutex_unlock(&lock);
	return *manifest ? 0 : nc_fail(error, 502, "no memory is left for manifests");
}

/* @expected is empty if @reference is a tag. */
static int download(struct nc_oci_manifest **manifest, const struct nc_repository *repository,
		    const char *reference, const struct nc_oci_digest *expected,
		    struct nc_error *error)
{
	struct nc_http_buffer body = { .most_bytes = MOST_MANIFEST_BYTES };
	struct nc_http_request request = {
		.accept = accepted,
		.silent_s = NC_UPSTREAM_SILENT_S,
		.take = nc_http_buffer_take,
		.context = &body,
	};
	struct nc_http_answer answer;
	int err = nc_upstream_ask(repository, "manifests", reference, request, &answer, error)
			  ?: keep(manifest, &body, answer.type, expected, error);

	free(body.data);
	return err;
}

static int get_by_digest(struct nc_oci_manifest **manifest, const struct nc_repository *repository,
			 const struct nc_oci_digest *digest, struct nc_error *error)
{
	pthread_mutex_lock(&lock);
	*manifest = hold_known(digest);
	pthread_mutex_unlock(&lock);
	return *manifest ? 0 : download(manifest, repository, digest->text, digest, error);
}

static struct known_tag *find_tag(const struct nc_repository *repository, const char *name)
{
	struct known_tag *tag;

	TAILQ_FOREACH(tag, &tags, link) {
		if (tag->repository.registry == repository->registry && !strcmp(tag->name, name) &&
		    !strcmp(tag->repository.name, repository->name))
			return tag;
	}
	return NULL;
}

/* A @digest of NULL forgets the tag. */
static void note_tag(const struct nc_repository *repository, const char *name,
		     const struct nc_oci_digest *digest)
{
	struct known_tag *tag;

	pthread_mutex_lock(&lock);
	tag = find_tag(repository, name);
	if (!tag && digest && tag_count == MOST_TAGS)
		tag = TAILQ_FIRST(&tags);
	if (tag) {
		TAILQ_REMOVE(&tags, tag, link);
		tag_count--;
		free(tag);
	}
	tag = digest ? malloc(sizeof(*tag)) : NULL;
	if (tag) {
		*tag = (struct known_tag){ .repository = *repository, .digest = *digest };
		snprintf(tag->name, sizeof(tag->name), "%s", name);
		TAILQ_INSERT_TAIL(&tags, tag, link);
		tag_count++;
	}
	pthread_mutex_unlock(&lock);
}

/* Registries do not count a HEAD against their limits on pulls. */
static int check_tag(struct nc_oci_manifest **manifest, const struct nc_repository *repository,
		     const char *name, struct nc_error *error)
{
	struct nc_http_request request = { .accept = accepted,
					   .head = true,
					   .silent_s = NC_UPSTREAM_SILENT_S };
	struct nc_http_answer answer;
	int err = nc_upstream_ask(repository, "manifests", name, request, &answer, error);

	if (err && err != -502)
		return err;
	if (err || !*answer.digest.text)
		return download(manifest, repository, name, &(struct nc_oci_digest){}, error);
	/* Once the tag is known to have moved, its old manifest is never served for it. */
	note_tag(repository, name, &answer.digest);
	return get_by_digest(manifest, repository, &answer.digest, error);
}

static int get_by_tag(struct nc_oci_manifest **manifest, const struct nc_repository *repository,
		      const char *name, struct nc_error *error)
{
	int err = check_tag(manifest, repository, name, error);
	const struct known_tag *tag;

	if (!err || err == -404)
		note_tag(repository, name, err ? NULL : &(*manifest)->digest);
	if (err != -NC_STATUS_DOWN)
		return err;
	pthread_mutex_lock(&lock);
	tag = find_tag(repository, name);
	*manifest = tag ? hold_known(&tag->digest) : NULL;
	pthread_mutex_unlock(&lock);
	if (!*manifest)
		return err;
	nc_gateway_log("%s:%s is served from memory: %s", repository->name, name, error->text);
	return 0;
}

int nc_oci_manifest_get(struct nc_oci_manifest **manifest, const struct nc_repository *repository,
			const struct nc_target *target, struct nc_error *error)
{
	return *target->tag ? get_by_tag(manifest, repository, target->tag, error)
			    : get_by_digest(manifest, repository, &target->digest, error);
}
