#include "gateway/blob_store.h"

#include <jansson.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/blob_names.h"
#include "gateway/log.h"
#include "util/units.h"

#define TIMEOUT_MS 10000

struct store_room {
	uint64_t keep_bytes, budget_bytes, pinned_bytes;
};

/*
 * Listings give the node's address as other nodes know it, which this host learns from the entry of
 * a blob that it has published itself.
 */
static struct nc_blob_name last_name;
static char last_root[NC_SHA256_DIGITS + 1], own_origin[128];
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct nearcast_options options_for(const struct nc_gateway_settings *settings,
					   const char *name)
{
	struct nearcast_options options = nc_gateway_options(settings, name);

	options.sign_file = settings->sign_file;
	options.timeout_ms = TIMEOUT_MS;
	return options;
}

static bool measure(struct store_room *room, const struct nc_gateway_settings *settings)
{
	struct nearcast_options options = options_for(settings, NULL);
	struct nearcast_result *result = nearcast_node_status(&options);
	json_t *status = nc_result_is_ok(result) ? json_loads(result->json, 0, NULL) : NULL;
	json_int_t budget_bytes = 0, pinned_bytes = 0;
	bool known = !json_unpack(status, "{s:{s:I, s:I}}", "store", "budget_bytes", &budget_bytes,
				  "pinned_bytes", &pinned_bytes);

	*room = (struct store_room){
		.keep_bytes = settings->keep_bytes == NC_NEVER ? (uint64_t)budget_bytes / 2
							       : settings->keep_bytes,
		.budget_bytes = budget_bytes,
		.pinned_bytes = pinned_bytes,
	};
	json_decref(status);
	nearcast_result_free(result);
	return known;
}

static bool is_own_blob(const struct nc_gateway_settings *settings,
			const struct nearcast_name *name)
{
	size_t length = strlen(settings->prefix);

	return !strncmp(name->name, settings->prefix, length) &&
	       !strncmp(name->name + length, NC_BLOB_FOLDER, strlen(NC_BLOB_FOLDER)) &&
	       strlen(name->name + length) == strlen(NC_BLOB_FOLDER) + NC_SHA256_DIGITS &&
	       !strcmp(name->origin, own_origin);
}

static int oldest_first(const void *left, const void *right)
{
	const struct nearcast_name *a = left, *b = right;

	return (a->published_ns > b->published_ns) - (a->published_ns < b->published_ns);
}

/* Fills @own with the blobs that this node pins, oldest first, and returns their count. */
static size_t pick_own(struct nearcast_name *own, const struct nearcast_result *list,
		       const struct nc_gateway_settings *settings)
{
	size_t count = 0;

	for (size_t i = 0; i < list->name_count; i++) {
		const struct nearcast_name *name = list->names[i];

		if (!strcmp(name->name, last_name.text) && !strcmp(name->root, last_root))
			snprintf(own_origin, sizeof(own_origin), "%s", name->origin);
	}
	for (size_t i = 0; i < list->name_count; i++) {
		if (is_own_blob(settings, list->names[i]))
			own[count++] = *list->names[i];
	}
	qsort(own, count, sizeof(*own), oldest_first);
	return count;
}

static bool withdraw(const struct nc_gateway_settings *settings, const struct nearcast_name *name)
{
	struct nearcast_options options = options_for(settings, name->name);
	struct nearcast_result *result = nearcast_unpublish(&options);
	bool gone = nc_result_is_ok(result) || nc_result_reason(result) == NEARCAST_NOT_FOUND;

	if (gone)
		nc_gateway_log("'%s' is withdrawn, to make room", name->name);
	else
		nc_gateway_log("cannot withdraw '%s': %s", name->name, nc_result_error(result));
	nearcast_result_free(result);
	return gone;
}

/*
 * Withdraws blobs until those left have at most @keep_bytes, and @wanted_bytes have been freed. It
 * withdraws none if all together could not free that much.
 */
static void trim(const struct nc_gateway_settings *settings, uint64_t keep_bytes,
		 uint64_t wanted_bytes)
{
	struct nearcast_options options = options_for(settings, NULL);
	struct nearcast_result *list = nearcast_list(&options);
	struct nearcast_name *own =
		nc_result_is_ok(list) ? calloc(list->name_count + 1, sizeof(*own)) : NULL;
	uint64_t bytes = 0;
	size_t count, gone = 0;

	pthread_mutex_lock(&lock);
	count = own ? pick_own(own, list, settings) : 0;
	pthread_mutex_unlock(&lock);
	for (size_t i = 0; i < count; i++)
		bytes += own[i].bytes;
	keep_bytes = wanted_bytes > bytes ? bytes : MIN(keep_bytes, bytes - wanted_bytes);
	while (gone < count && bytes > keep_bytes && withdraw(settings, &own[gone]))
		bytes -= own[gone++].bytes;
	free(own);
	nearcast_result_free(list);
}

void nc_blob_store_trim(const struct nc_gateway_settings *settings)
{
	struct store_room room;

	if (measure(&room, settings) && room.pinned_bytes > room.keep_bytes)
		trim(settings, room.keep_bytes, 0);
}

static struct nearcast_result *publish(const struct nc_blob *blob, const struct nc_blob_name *name)
{
	struct nearcast_options options = options_for(blob->repository.settings, name->text);
	char path[32];

	/* The file has no name of its own. */
	snprintf(path, sizeof(path), "/proc/self/fd/%d", blob->fd);
	options.paths = &(const char *){ path };
	options.path_count = 1;
	options.dereference = true;
	options.timeout_ms = 0;
	return nearcast_publish(&options);
}

/* The listing, the roots and the rounding to pages take a little too. */
static uint64_t lacking_bytes(const struct nc_blob *blob, const struct store_room *room)
{
	uint64_t needed = room->pinned_bytes + blob->size + blob->size / 64 + (64 << 10);

	return needed - MIN(needed, room->budget_bytes);
}

bool nc_blob_publish(const struct nc_blob *blob)
{
	const struct nc_gateway_settings *settings = blob->repository.settings;
	struct nc_blob_name name = nc_blob_name(settings, &blob->digest, "");
	struct nearcast_result *result;
	struct store_room room;
	bool published;

	if (!measure(&room, settings)) {
		nc_gateway_log("%s is not kept, as the node tells of no store", blob->digest.text);
		return false;
	}
	if (blob->size > room.keep_bytes) {
		nc_gateway_log("%s is not kept, as it is larger than --keep, %s", blob->digest.text,
			       nc_format_size(room.keep_bytes).text);
		return false;
	}
	if (lacking_bytes(blob, &room))
		trim(settings, NC_NEVER, lacking_bytes(blob, &room));
	result = publish(blob, &name);
	published = nc_result_is_ok(result) && result->root;
	if (published) {
		pthread_mutex_lock(&lock);
		last_name = name;
		snprintf(last_root, sizeof(last_root), "%s", result->root);
		pthread_mutex_unlock(&lock);
	} else {
		nc_gateway_log("%s is not kept: %s", blob->digest.text, nc_result_error(result));
	}
	nearcast_result_free(result);
	return published;
}
