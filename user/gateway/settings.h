/* What the command line tells a gateway. Its flags are declared once, for the parser and the help.
 */
#ifndef NC_GATEWAY_SETTINGS_H
#define NC_GATEWAY_SETTINGS_H

#include <sys/socket.h>

#include "nearcast.h"
#include "util/base.h"
#include "util/error.h"

#define NC_MOST_REGISTRIES   32
#define NC_MOST_PREFIX_BYTES 40

struct nc_registry {
	char host[256]; /* as clients name it; it is never dialled */
	char url[1024]; /* with no slash at its end */
};

struct nc_gateway_settings {
	struct sockaddr_storage listen;
	struct nc_registry registries[NC_MOST_REGISTRIES];
	size_t registry_count;
	const char *auth_file, *ca_file;
	const char *node, *key_file, *trust_file, *secret_file, *sign_file;
	const char *prefix; /* of the names and groups of blobs */
	const char *spool;
	uint64_t keep_bytes; /* or NC_NEVER for half of the node's store */
	uint64_t patience_ns;
	uint64_t least_bits_per_s;
	bool help;
};

int nc_gateway_settings_parse(struct nc_gateway_settings *settings, int argc, char **argv,
			      struct nc_error *error);
void nc_gateway_print_help(void);

/* Returns NULL unless @host is one of those that are mirrored. */
const struct nc_registry *nc_registry_find(const struct nc_gateway_settings *settings,
					   const char *host, size_t length);

/* What every call of the library starts from. It has neither `trust_file` nor `sign_file`. */
struct nearcast_options nc_gateway_options(const struct nc_gateway_settings *settings,
					   const char *name);

/* The result may be NULL, as the library's are without memory. */
static inline bool nc_result_is_ok(const struct nearcast_result *result)
{
	return result && result->status == NEARCAST_OK;
}

static inline enum nearcast_reason nc_result_reason(const struct nearcast_result *result)
{
	return result ? result->reason : NEARCAST_OTHER_REASON;
}

static inline const char *nc_result_error(const struct nearcast_result *result)
{
	return result ? result->error ?: "it ended early" : "no memory or descriptor is left";
}

#endif
