#include "cli/snapshot.h"

#include <errno.h>
#include <string.h>

#include "util/text.h"

const char *nc_node_name(const struct nearcast_options *options)
{
	return options->node ?: "127.0.0.1";
}

enum nearcast_status nc_snapshot_take(json_t **status, const struct nearcast_options *options,
				      struct nc_error *error)
{
	struct nearcast_result *result = nearcast_node_status(options);
	enum nearcast_status outcome = result ? result->status : NEARCAST_FAILED;

	*status = outcome == NEARCAST_OK ? json_loads(result->json, 0, NULL) : NULL;
	if (outcome != NEARCAST_OK) {
		nc_fail(error, EIO, "%s", result ? result->error : "out of memory");
	} else if (!json_is_object(*status)) {
		nc_fail(error, EPROTO, "node %s: its status is not a JSON object",
			nc_node_name(options));
		json_decref(*status);
		*status = NULL;
		outcome = NEARCAST_FAILED;
	}
	nearcast_result_free(result);
	return outcome;
}

struct nc_shown nc_text_of(const json_t *object, const char *key)
{
	struct nc_shown shown;

	nc_printable(shown.text, sizeof(shown.text),
		     json_string_value(json_object_get(object, key)) ?: "-");
	return shown;
}

long long nc_number_of(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

double nc_real_of(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

bool nc_flag_of(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

json_t *nc_item_with(const json_t *list, const char *key, const char *text)
{
	json_t *item;
	size_t i;

	json_array_foreach(list, i, item) {
		if (!strcmp(nc_text_of(item, key).text, text))
			return item;
	}
	return NULL;
}
