#include "gateway/settings.h"

#include <curl/curl.h>
#include <errno.h>
#include <getopt.h>
#include <netdb.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"
#include "util/units.h"

#define DEFAULT_PORT "7380"
#define FIRST_CODE   256 /* getopt's code for a flag is this plus its index */
#define HOST_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:[]"

/* Returns what the value should have been, or NULL if it was stored. */
typedef const char *store_fn(void *field, const char *text);

static const char *store_text(void *field, const char *text)
{
	*(const char **)field = text;
	return *text ? NULL : "a value";
}

static const char *store_prefix(void *field, const char *text)
{
	return store_text(field, text) || strlen(text) > NC_MOST_PREFIX_BYTES ? "1 to 40 bytes"
									      : NULL;
}

static const char *store_size(void *field, const char *text)
{
	return nc_parse_size(text, field) ? NULL : "a size, such as 20GiB";
}

static const char *store_seconds(void *field, const char *text)
{
	uint64_t *ns = field;

	return nc_parse_duration(text, NC_SEC, ns) && *ns && *ns <= 86400 * NC_SEC
		       ? NULL
		       : "a number of seconds above 0, and at most a day";
}

static const char *store_rate(void *field, const char *text)
{
	return nc_parse_rate(text, field) && *(uint64_t *)field >= 10000
		       ? NULL
		       : "a rate of at least 10kbit with its unit, such as 1mbit";
}

static const char *store_address(void *field, const char *text)
{
	static const char expected[] = "ADDRESS:PORT, [IPV6]:PORT, or a port alone for loopback";
	struct addrinfo hints = { .ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM }, *found;
	const char *colon = strrchr(text, ':'), *port = colon ? colon + 1 : text;
	size_t length = colon ? colon - text : 0;
	bool bracketed = length > 2 && text[0] == '[' && text[length - 1] == ']';
	char host[128] = "";

	if (length >= sizeof(host) || !*port || port[strspn(port, "0123456789")] ||
	    strtoul(port, NULL, 10) > UINT16_MAX)
		return expected;
	memcpy(host, text + bracketed, length - 2 * bracketed);
	hints.ai_family = bracketed ? AF_INET6 : AF_INET;
	if (getaddrinfo(length && strcasecmp(host, "localhost") != 0 ? host : "127.0.0.1", port,
			&hints, &found))
		return expected;
	memcpy(field, found->ai_addr, found->ai_addrlen);
	freeaddrinfo(found);
	return NULL;
}

static bool is_base_url(const char *text)
{
	CURLU *url = curl_url();
	bool valid = url && !strpbrk(text, " ?#") &&
		     (!strncasecmp(text, "https://", 8) || !strncasecmp(text, "http://", 7)) &&
		     !curl_url_set(url, CURLUPART_URL, text, 0);

	curl_url_cleanup(url);
	return valid;
}

static const char *store_registry(void *field, const char *text)
{
	static const char expected[] =
		"HOST=URL, such as registry.example=https://registry.example";
	struct nc_gateway_settings *settings =
		container_of(field, struct nc_gateway_settings, registries);
	struct nc_registry *registry = &settings->registries[settings->registry_count];
	size_t host_bytes = strspn(text, HOST_LETTERS), url_bytes;
	const char *url = text + host_bytes + 1;

	if (settings->registry_count == NC_MOST_REGISTRIES)
		return "at most 32 registries";
	if (!host_bytes || host_bytes >= sizeof(registry->host) || text[host_bytes] != '=' ||
	    strlen(url) >= sizeof(registry->url) || !is_base_url(url))
		return expected;
	if (nc_registry_find(settings, text, host_bytes))
		return "each HOST once";
	for (url_bytes = strlen(url); url[url_bytes - 1] == '/';)
		url_bytes--;
	if (!strncmp(url + url_bytes - 3, "/v2", 3) && url[url_bytes - 4] != '/')
		url_bytes -= 3;
	memcpy(registry->host, text, host_bytes);
	memcpy(registry->url, url, url_bytes);
	settings->registry_count++;
	return NULL;
}

#define FLAG(name, kind, field, value, help)                                                 \
	{                                                                                    \
		name, store_##kind, offsetof(struct nc_gateway_settings, field), value, help \
	}

static const struct gateway_flag {
	const char *name;
	store_fn *store;
	size_t offset;
	const char *value, *help;
} flags[] = {
	FLAG("listen", address, listen, "ADDRESS:PORT",
	     "where clients connect (127.0.0.1:" DEFAULT_PORT ")"),
	FLAG("registry", registry, registries, "HOST=URL",
	     "mirror the registry that clients call HOST; may be repeated"),
	FLAG("auth-file", text, auth_file, "FILE",
	     "the registries' passwords, as `skopeo login` or `docker login` saves them"),
	FLAG("ca-file", text, ca_file, "FILE",
	     "check the registries' certificates against these, not the system's"),
	FLAG("spool", text, spool, "DIR", "where blobs lie while they are served (/var/tmp)"),
	FLAG("keep", size, keep_bytes, "SIZE",
	     "the most of blobs to leave published at the node (half of its store)"),
	FLAG("prefix", prefix, prefix, "TEXT",
	     "what the names and groups of blobs start with (oci/)"),
	FLAG("patience", seconds, patience_ns, "SECONDS",
	     "the longest wait for another gateway's blob, before asking the registry (30)"),
	FLAG("min-rate", rate, least_bits_per_s, "RATE",
	     "a blob that comes slower than this uses that patience up (1mbit)"),
	FLAG("trust", text, trust_file, "FILE",
	     "serve only files that one of these public keys has signed"),
	FLAG("secret", text, secret_file, "FILE",
	     "the secret without which content and file names cannot be read"),
	FLAG("sign", text, sign_file, "FILE", "send and publish blobs with this signer's key"),
	FLAG("node", text, node, "ADDRESS", "this host's node; or set NEARCAST_NODE"),
	FLAG("key-file", text, key_file, "FILE", "the network's key; or set NEARCAST_KEY_FILE"),
};

void nc_gateway_print_help(void)
{
	puts("usage: nearcast gateway [--listen ADDRESS:PORT] [--registry HOST=URL]... [FLAG...]\n\n"
	     "Serve published files over HTTP, and mirror container registries.\n");
	for (const struct gateway_flag *flag = flags; flag < flags + ARRAY_SIZE(flags); flag++) {
		char left[64];

		snprintf(left, sizeof(left), "    --%s %s", flag->name, flag->value);
		printf("  %-26s %s\n", left, flag->help);
	}
}

static const char *from_environment(const char *name)
{
	const char *value = getenv(name);

	return value && *value ? value : NULL;
}

static int take_flag(struct nc_gateway_settings *settings, const struct gateway_flag *flag,
		     const char *text, struct nc_error *error)
{
	const char *expected;
	struct nc_error cause;

	/* The message must not repeat a password. */
	if (flag->store == store_registry && strchr(text, '@'))
		return nc_fail(error, EINVAL,
			       "--registry takes no user or password; put them in --auth-file");
	expected = flag->store((char *)settings + flag->offset, text);
	if (expected && nc_check_spaces(text, &cause))
		return nc_fail(error, EINVAL, "--%s: %s", flag->name, cause.text);
	if (expected)
		return nc_fail(error, EINVAL, "--%s needs %s, not '%s'", flag->name, expected,
			       text);
	return 0;
}

int nc_gateway_settings_parse(struct nc_gateway_settings *settings, int argc, char **argv,
			      struct nc_error *error)
{
	struct option options[ARRAY_SIZE(flags) + 2] = { { "help", no_argument, NULL, 'h' } };
	int code, err = 0;

	*settings = (struct nc_gateway_settings){
		.node = from_environment("NEARCAST_NODE"),
		.key_file = from_environment("NEARCAST_KEY_FILE"),
		.prefix = "oci/",
		.spool = "/var/tmp",
		.keep_bytes = NC_NEVER,
		.patience_ns = 30 * NC_SEC,
		.least_bits_per_s = 1000000,
	};
	store_address(&settings->listen, DEFAULT_PORT);
	for (size_t i = 0; i < ARRAY_SIZE(flags); i++)
		options[i + 1] =
			(struct option){ flags[i].name, required_argument, NULL, FIRST_CODE + i };
	optind = 0;
	while (!err && !settings->help &&
	       (code = getopt_long(argc, argv, ":h", options, NULL)) != -1) {
		if (code == 'h')
			settings->help = true;
		else if (code == ':')
			err = nc_fail(error, EINVAL, "%s needs a value", argv[optind - 1]);
		else if (code == '?' && optopt && optopt < FIRST_CODE)
			err = nc_fail(error, EINVAL, "unknown flag -%c", optopt);
		else if (code == '?')
			err = nc_fail(error, EINVAL, "unknown flag %s", argv[optind - 1]);
		else
			err = take_flag(settings, &flags[code - FIRST_CODE], optarg, error);
	}
	if (!err && !settings->help && optind < argc)
		return nc_fail(error, EINVAL, "unexpected argument '%s'", argv[optind]);
	return err;
}

const struct nc_registry *nc_registry_find(const struct nc_gateway_settings *settings,
					   const char *host, size_t length)
{
	for (size_t i = 0; i < settings->registry_count; i++) {
		const struct nc_registry *registry = &settings->registries[i];

		if (strlen(registry->host) == length && !strncasecmp(registry->host, host, length))
			return registry;
	}
	return NULL;
}

struct nearcast_options nc_gateway_options(const struct nc_gateway_settings *settings,
					   const char *name)
{
	/* With no node named, a sender would stand in for one, and so always get its lock. */
	return (struct nearcast_options){
		.size = sizeof(struct nearcast_options),
		.node = settings->node ?: "127.0.0.1",
		.key_file = settings->key_file,
		.secret_file = settings->secret_file,
		.group = name,
		.fd = -1,
		.no_sync = true,
	};
}
