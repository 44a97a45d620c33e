/* The Redis settings, checked and made ready for use. */
#ifndef NC_NAMES_REDIS_SETTINGS_H
#define NC_NAMES_REDIS_SETTINGS_H

#include "wire/endpoint.h"

#define NC_MAX_SENTINELS 16

struct nc_redis_settings {
	/* As configured; empty if not set. */
	const char *servers;
	const char *master;
	const char *user;
	const char *password_file;
	const char *domain;
	uint64_t max_entries;

	struct nc_endpoint endpoints[NC_MAX_SENTINELS]; /* their owner resolves them */
	unsigned int endpoint_count;
	char password[1024];
};

/* Checks the first part, and fills in the second. */
int nc_redis_settings_load(struct nc_redis_settings *settings, struct nc_error *error);

#endif
