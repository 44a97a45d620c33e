#include "names/redis/settings.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

#define REDIS_PORT    6379
#define SENTINEL_PORT 26379
#define SEPARATORS    " \t,"
#define WORD_LETTERS  "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-"

static int read_servers(struct nc_redis_settings *settings, struct nc_error *error)
{
	const char *rest = settings->servers;

	for (settings->endpoint_count = 0; *(rest += strspn(rest, SEPARATORS));
	     rest += strcspn(rest, SEPARATORS)) {
		struct nc_endpoint *endpoint = &settings->endpoints[settings->endpoint_count];
		struct nc_error reason;
		char text[1024];

		if (settings->endpoint_count && !*settings->master)
			return nc_fail(
				error, EINVAL,
				"redis: name one server, or set redis_master if these are Sentinels");
		if (settings->endpoint_count++ == NC_MAX_SENTINELS)
			return nc_fail(error, EINVAL, "redis: at most %d Sentinels",
				       NC_MAX_SENTINELS);
		snprintf(text, sizeof(text), "%.*s", (int)strcspn(rest, SEPARATORS), rest);
		if (nc_endpoint_parse(endpoint, text,
				      *settings->master ? SENTINEL_PORT : REDIS_PORT, &reason))
			return nc_fail(error, EINVAL, "redis: %s", reason.text);
	}
	return settings->endpoint_count ? 0 : nc_fail(error, EINVAL, "redis: no server is named");
}

static int read_password(struct nc_redis_settings *settings, struct nc_error *error)
{
	const char *path = settings->password_file;
	char *password = settings->password;
	FILE *file = fopen(path, "re");
	size_t bytes, line_bytes;
	int err;

	if (!file)
		return nc_fail_errno(error, "redis_password_file: %s", path);
	bytes = fread(password, 1, sizeof(settings->password) - 1, file);
	err = ferror(file) ? nc_fail_errno(error, "redis_password_file: %s", path) : 0;
	fclose(file);
	if (err)
		return err;
	password[bytes] = '\0';
	line_bytes = strcspn(password, "\r\n");
	if (!line_bytes || bytes == sizeof(settings->password) - 1 ||
	    line_bytes + strspn(password + line_bytes, "\r\n") != bytes)
		return nc_fail(error, EINVAL,
			       "redis_password_file: %s must hold one line of 1 to 1000 bytes",
			       path);
	password[line_bytes] = '\0';
	return 0;
}

static int check_word(const char *key, const char *text, struct nc_error *error)
{
	if (!text[strspn(text, WORD_LETTERS)])
		return 0;
	return nc_fail(error, EINVAL, "%s: '%s' may have only letters, digits, '.', '_' and '-'",
		       key, text);
}

int nc_redis_settings_load(struct nc_redis_settings *settings, struct nc_error *error)
{
	int err = check_word("domain", settings->domain, error);

	err = err ?: check_word("redis_master", settings->master, error);
	if (!err && *settings->user && !*settings->password_file)
		err = nc_fail(error, EINVAL, "redis_user needs redis_password_file");
	err = err ?: read_servers(settings, error);
	return err || !*settings->password_file ? err : read_password(settings, error);
}
