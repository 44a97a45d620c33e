#include "gateway/credentials.h"

#include <errno.h>
#include <jansson.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

#define MOST_FILE_BYTES (1 << 20)
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

static int parse(json_t **document, const char *path, const char *text, size_t bytes,
		 struct nc_error *error)
{
	size_t mark = bytes >= 3 && !memcmp(text, BYTE_ORDER_MARK, 3) ? 3 : 0;
	json_error_t problem;

	if (bytes > MOST_FILE_BYTES)
		return nc_fail(error, EINVAL, "%s: an auth file has at most 1 MiB", path);
	*document = json_loadb(text + mark, bytes - mark, JSON_REJECT_DUPLICATES, &problem);
	/* Jansson's own message would quote the file. */
	if (!*document)
		return nc_fail(error, EINVAL, "%s:%d: it is not valid JSON in UTF-8, at column %d",
			       path, MAX(problem.line, 1), problem.column);
	return 0;
}

static int load(json_t **document, const char *path, struct nc_error *error)
{
	char *text = malloc(MOST_FILE_BYTES + 1);
	FILE *file = text ? fopen(path, "re") : NULL;
	size_t bytes = file ? fread(text, 1, MOST_FILE_BYTES + 1, file) : 0;
	int err = !file || ferror(file) ? nc_fail_errno(error, "cannot read the auth file %s", path)
					: parse(document, path, text, bytes, error);

	if (file)
		fclose(file);
	if (text)
		explicit_bzero(text, bytes);
	free(text);
	return err;
}

static const char *skip_scheme(const char *text)
{
	const char *colon = strstr(text, "://");

	return colon ? colon + 3 : text;
}

/* Each is a host or a URL. An entry for only some of a registry's repositories is for none. */
static bool names_host(const char *key, const char *place)
{
	const char *host = skip_scheme(key), *other = skip_scheme(place);
	size_t length = strcspn(host, "/");

	return (host != key || !host[length] || !host[length + 1]) &&
	       length == strcspn(other, "/") && !strncasecmp(host, other, length);
}

static json_t *find_entry(json_t *auths, const struct nc_registry *registry)
{
	/* Docker saves Docker Hub's entry under a third name. */
	const char *const places[] = { registry->url, registry->host,
				       strcasecmp(registry->host, "docker.io")
					       ? NULL
					       : "index.docker.io" };
	const char *key;
	json_t *entry;

	for (size_t i = 0; i < ARRAY_SIZE(places) && places[i]; i++) {
		json_object_foreach(auths, key, entry) {
			if (names_host(key, places[i]))
				return entry;
		}
	}
	return NULL;
}

static char *encode(const char *user, const char *password)
{
	char *plain, *encoded;
	int bytes = asprintf(&plain, "%s:%s", user, password);

	if (bytes < 0)
		return NULL;
	encoded = malloc(howmany(bytes, 3) * 4 + 1);
	if (encoded)
		EVP_EncodeBlock((uint8_t *)encoded, (uint8_t *)plain, bytes);
	explicit_bzero(plain, bytes);
	free(plain);
	return encoded;
}

static bool is_base64(const char *text)
{
	size_t digits =
		strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+/");

	return digits && !text[digits + strspn(text + digits, "=")] && !(strlen(text) % 4);
}

static int read_entry(char **basic, json_t *entry)
{
	const char *auth = json_string_value(json_object_get(entry, "auth"));
	const char *user = json_string_value(json_object_get(entry, "username"));
	const char *password = json_string_value(json_object_get(entry, "password"));

	if (auth && is_base64(auth))
		*basic = strdup(auth);
	else if (user && password && (!auth || !*auth))
		*basic = encode(user, password);
	else
		return -EINVAL;
	return *basic ? 0 : -ENOMEM;
}

int nc_credentials_read(char **basic, const char *path, const struct nc_registry *registry,
			struct nc_error *error)
{
	json_t *document = NULL, *auths, *entry;
	int err = load(&document, path, error);

	*basic = NULL;
	if (err)
		return err;
	auths = json_object_get(document, "auths");
	entry = find_entry(auths, registry);
	if (!json_is_object(auths))
		err = nc_fail(error, EINVAL, "%s has no \"auths\"; make it with `skopeo login`",
			      path);
	else if (entry && read_entry(basic, entry))
		err = nc_fail(
			error, EINVAL,
			"%s: the entry for %s needs \"auth\" in base64, or \"username\" and \"password\"; credential helpers are not run",
			path, registry->host);
	json_decref(document);
	return err;
}
