/* A node's status as JSON, and its fields in a form that is safe to print. */
#ifndef NC_CLI_SNAPSHOT_H
#define NC_CLI_SNAPSHOT_H

#include <jansson.h>

#include "nearcast.h"
#include "util/error.h"

/* Sets *@status, for the caller to release. Returns the exit status that a failure deserves. */
enum nearcast_status nc_snapshot_take(json_t **status, const struct nearcast_options *options,
				      struct nc_error *error);

/* For messages. */
const char *nc_node_name(const struct nearcast_options *options);

struct nc_shown {
	char text[600];
};

/* A missing field reads as "-", 0 or false. */
struct nc_shown nc_text_of(const json_t *object, const char *key);
long long nc_number_of(const json_t *object, const char *key);
double nc_real_of(const json_t *object, const char *key);
bool nc_flag_of(const json_t *object, const char *key);

/* The item of @list whose @key has this text, or NULL. */
json_t *nc_item_with(const json_t *list, const char *key, const char *text);

#endif
