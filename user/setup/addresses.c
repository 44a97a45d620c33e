#include "setup/addresses.h"

#include <string.h>

struct nc_redis_settings nc_config_redis(const struct nc_config *config)
{
	return (struct nc_redis_settings){
		.servers = config->redis,
		.master = config->redis_master,
		.user = config->redis_user,
		.password_file = config->redis_password_file,
		.domain = config->domain,
		.max_entries = config->max_directory_entries,
	};
}

static int resolve(void *error, const char *key, struct nc_endpoint *endpoint)
{
	struct nc_error reason;
	int err = nc_endpoint_resolve(endpoint, &reason);

	return err ? nc_fail(error, -err, "%s: %s", key, reason.text) : 0;
}

int nc_config_check_addresses(struct nc_config *config, struct nc_error *error)
{
	struct nc_redis_settings settings = nc_config_redis(config);
	int err = *config->redis ? nc_redis_settings_load(&settings, error) : 0;

	for (unsigned int i = 0; !err && i < settings.endpoint_count; i++)
		err = resolve(error, "redis", &settings.endpoints[i]);
	explicit_bzero(&settings, sizeof(settings));
	return err ?: nc_config_each_endpoint(config, resolve, error);
}
