/* The servers that a configuration names, for `nearcastd --check` and `nearcast doctor`. */
#ifndef NC_SETUP_ADDRESSES_H
#define NC_SETUP_ADDRESSES_H

#include "names/redis/settings.h"
#include "setup/config.h"

/* The result points into @config, and is yet to be loaded. */
struct nc_redis_settings nc_config_redis(const struct nc_config *config);

/* Fails if the Redis settings are bad, or a host name does not resolve. It connects to nothing. */
int nc_config_check_addresses(struct nc_config *config, struct nc_error *error);

#endif
