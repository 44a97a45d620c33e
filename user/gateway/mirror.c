#include "gateway/mirror.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/blob_fetch.h"
#include "gateway/log.h"
#include "gateway/manifests.h"

/* The headers wait this long for a blob's first byte, so that a failure can have its status. */
#define FIRST_BYTE_NS (5 * NC_SEC)

struct manifest_reader {
	struct nc_oci_manifest *manifest;
	uint64_t offset;
};

/* The registry is named by `ns`, or by the name's first part, or by being the only one. */
static int find_repository(struct nc_repository *repository,
			   const struct nc_gateway_settings *settings,
			   const struct nc_target *target, struct nc_error *error)
{
	const char *name = target->repository, *slash = strchr(name, '/');
	const struct nc_registry *registry = NULL;

	if (*target->registry)
		registry = nc_registry_find(settings, target->registry, strlen(target->registry));
	else if (slash && (registry = nc_registry_find(settings, name, slash - name)))
		name = slash + 1;
	else if (settings->registry_count == 1)
		registry = settings->registries;
	if (!registry)
		return nc_fail(error, 404, "the request names no registry that is mirrored here");
	if (!nc_is_repository(name))
		return nc_fail(error, 400, "'%s' is not a valid name for a repository", name);
	*repository = (struct nc_repository){ .settings = settings, .registry = registry };
	snprintf(repository->name, sizeof(repository->name), "%s", name);
	return 0;
}

static ssize_t read_manifest(void *source, void *data, size_t room)
{
	struct manifest_reader *reader = source;
	size_t bytes = MIN(room, reader->manifest->bytes - reader->offset);

	memcpy(data, reader->manifest->data + reader->offset, bytes);
	reader->offset += bytes;
	return bytes;
}

static void close_manifest(void *source)
{
	struct manifest_reader *reader = source;

	nc_oci_manifest_release(reader->manifest);
	free(reader);
}

static int serve_manifest(struct nc_exchange *exchange, const struct nc_repository *repository,
			  const struct nc_target *target, struct nc_error *error)
{
	struct nc_representation content = { .is_digest = true };
	struct nc_oci_manifest *manifest;
	struct manifest_reader *reader;
	struct nc_byte_answer selection;
	int err = nc_oci_manifest_get(&manifest, repository, target, error);

	if (err)
		return err;
	content.size = manifest->bytes;
	content.type = manifest->type;
	content.version = manifest->digest.text;
	selection = nc_exchange_select(exchange, &content);
	if (!nc_exchange_needs_body(exchange, &selection)) {
		err = nc_exchange_answer(exchange, &content, &selection, NULL, error);
	} else if ((reader = malloc(sizeof(*reader)))) {
		*reader = (struct manifest_reader){ manifest, selection.offset };
		return nc_exchange_answer(
			exchange, &content, &selection,
			&(struct nc_body){ read_manifest, close_manifest, reader }, error);
	} else {
		err = nc_fail(error, 503, "no memory for the answer");
	}
	nc_oci_manifest_release(manifest);
	return err;
}

static ssize_t read_blob(void *source, void *data, size_t room)
{
	struct nc_blob_reader *reader = source;
	struct nc_error error;
	ssize_t bytes = nc_blob_read(reader, data, room, nc_now_ns() + NC_SEC, &error);

	if (bytes < 0)
		nc_gateway_log("%s was cut short: %s", reader->blob->digest.text, error.text);
	return MAX(bytes, -1);
}

static void close_blob(void *source)
{
	struct nc_blob_reader *reader = source;

	nc_blob_release(reader->blob);
	free(reader);
}

static int open_blob(struct nc_body *body, const struct nc_repository *repository,
		     const struct nc_oci_digest *digest, uint64_t size,
		     const struct nc_byte_answer *selection, struct nc_error *error)
{
	struct nc_blob_reader *reader = malloc(sizeof(*reader));
	struct nc_blob *blob = reader ? nc_blob_fetch(repository, digest, size) : NULL;
	int64_t bytes;

	if (!blob) {
		free(reader);
		return nc_fail(error, 503, "the gateway is serving too many blobs");
	}
	*reader = (struct nc_blob_reader){ .blob = blob,
					   .offset = selection->offset,
					   .end = selection->offset + selection->bytes };
	bytes = blob->size == size ? nc_blob_await(reader, nc_now_ns() + FIRST_BYTE_NS, error)
				   : nc_fail(error, 503, "the blob's size is in doubt; try again");
	if (bytes < 0) {
		close_blob(reader);
		return bytes;
	}
	*body = (struct nc_body){ read_blob, close_blob, reader };
	return 0;
}

static int serve_blob(struct nc_exchange *exchange, const struct nc_repository *repository,
		      const struct nc_oci_digest *digest, struct nc_error *error)
{
	struct nc_representation content = { .type = "application/octet-stream",
					     .version = digest->text,
					     .is_digest = true };
	struct nc_byte_answer selection;
	struct nc_body body;
	int err = nc_blob_measure(&content.size, repository, digest, error);

	if (err)
		return err;
	selection = nc_exchange_select(exchange, &content);
	if (!nc_exchange_needs_body(exchange, &selection))
		return nc_exchange_answer(exchange, &content, &selection, NULL, error);
	return open_blob(&body, repository, digest, content.size, &selection, error)
		       ?: nc_exchange_answer(exchange, &content, &selection, &body, error);
}

int nc_mirror_serve(const struct nc_gateway_settings *settings, struct nc_exchange *exchange,
		    const struct nc_target *target, struct nc_error *error)
{
	static const struct nc_representation greeting = { .type = "text/plain", .version = "v2" };
	struct nc_repository repository;
	int err;

	if (target->resource == NC_RESOURCE_REGISTRY)
		return nc_exchange_answer(exchange, &greeting,
					  &(struct nc_byte_answer){ .status = 200 }, NULL, error);
	err = find_repository(&repository, settings, target, error);
	if (err)
		return err;
	if (target->resource == NC_RESOURCE_MANIFEST)
		return serve_manifest(exchange, &repository, target, error);
	return serve_blob(exchange, &repository, &target->digest, error);
}
