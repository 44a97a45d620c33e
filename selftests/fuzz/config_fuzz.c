/* What operators write: a node's configuration, key files, addresses and quantities. */
#include "fuzz/fuzz.h"

#include "names/redis/settings.h"
#include "setup/config.h"
#include "util/text.h"
#include "util/units.h"
#include "crypto/keyring.h"

static struct nc_config config;
static struct nc_error error;

/* The caller frees its data. */
static struct fuzz_piece print_config(void)
{
	struct fuzz_piece text = {};
	FILE *out = open_memstream((char **)&text.data, &text.bytes);

	MUST(out);
	nc_config_print(&config, out, false);
	MUST(!fclose(out));
	return text;
}

static bool load_config(const struct fuzz_piece *text)
{
	return !nc_config_load(&config, fuzz_file("node.conf", text), &error);
}

static bool accepts_config(const struct fuzz_input *input)
{
	struct fuzz_piece printed, again;

	if (!load_config(input->pieces)) {
		MUST(strstr(error.text, "node.conf"));
		return false;
	}
	printed = print_config();
	MUST(load_config(&printed));
	again = print_config();
	MUST(!strcmp((char *)again.data, (char *)printed.data));
	free(printed.data);
	free(again.data);
	return true;
}

/* A seed for each setting with its default, and one for those whose default is empty. */
static void seed_configs(void)
{
	static const char base[] = "interfaces = eth0 eth1\n";
	struct fuzz_piece defaults;
	char text[512], *rest;

	nc_config_defaults(&config);
	defaults = print_config();
	rest = strchr((char *)defaults.data, '\n');
	for (const char *line; (line = strtok_r(NULL, "\n", &rest));) {
		snprintf(text, sizeof(text), "%s%s\n", base, line);
		seed_add_text(text);
		seed_end();
	}
	free(defaults.data);
	snprintf(text, sizeof(text), "%s%s", base,
		 "resolver = [fd00::1]:7000 # far\r\nneighbours = 10.0.0.1, 10.0.0.2:9\n"
		 "port_rates = eth0:1gbit:700 eth1:5mbit\noff_peak = 22:00-06:30\n");
	seed_add_text(text);
	seed_end();
}

static bool accepts_address(const struct fuzz_input *input)
{
	struct nc_redis_settings redis = { .servers = fuzz_text(input->pieces),
					   .master = fuzz_text(input->pieces + 1),
					   .user = "",
					   .password_file = "",
					   .domain = fuzz_text(input->pieces + 2) };
	struct nc_address address, again;

	if (!nc_redis_settings_load(&redis, &error))
		MUST(redis.endpoint_count <= NC_MAX_SENTINELS);
	if (nc_address_parse(&address, redis.servers, &error))
		return false;
	MUST(!nc_address_parse(&again, nc_address_format(&address).text, &error));
	MUST(nc_address_equal(&address, &again));
	return true;
}

static void seed_addresses(void)
{
	seed_add_text("10.1.2.3:6379");
	seed_add_text("master");
	seed_add_text("east");
	seed_end();
	seed_add_text("[fd00::1]:80");
	seed_end();
}

static bool accepts_quantity(const struct fuzz_input *input)
{
	const char *text = fuzz_text(input->pieces);
	char shown[40], again[sizeof(shown)];
	uint64_t whole;
	double real;
	int kinds = nc_parse_count(text, &whole) + nc_parse_duration(text, NC_SEC, &whole);

	if (nc_parse_size(text, &whole))
		kinds += !!*nc_format_size(whole).text;
	if (nc_parse_rate(text, &whole))
		kinds += !!*nc_format_rate(whole).text;
	if (nc_parse_fraction(text, &real)) {
		MUST(real >= 0 && real <= 1);
		kinds++;
	}
	MUST(!strpbrk(nc_printable(shown, sizeof(shown), text), "\a\b\r\n\033\177"));
	MUST(!strcmp(nc_printable(again, sizeof(again), shown), shown));
	return kinds;
}

static void seed_quantities(void)
{
	static const char *const texts[] = { "18446744073709551615", "1.5 GiB", "500mbit", "10ms",
					     "2.5%" };

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		seed_add_text(texts[i]);
		seed_end();
	}
}

/* The caller frees its data. */
static struct fuzz_piece print_keys(const struct nc_keyring *ring)
{
	struct fuzz_piece text = {};
	FILE *out = open_memstream((char **)&text.data, &text.bytes);

	MUST(out);
	for (unsigned int i = 0; i < ring->count; i++)
		fprintf(out, "%s\n", nc_key_format(NC_KEY_NETWORK, ring->keys[i].secret).text);
	MUST(!fclose(out));
	return text;
}

static bool parse_keys(struct nc_keyring *ring, const struct fuzz_piece *text)
{
	return !nc_keyring_parse(ring, (const char *)text->data, text->bytes, "keys", &error);
}

static bool accepts_keys(const struct fuzz_input *input)
{
	struct nc_keyring ring, again;
	struct fuzz_piece printed;

	if (!parse_keys(&ring, input->pieces))
		return false;
	MUST(ring.count && ring.count <= NC_MAX_KEYS);
	printed = print_keys(&ring);
	MUST(parse_keys(&again, &printed) && !memcmp(&again, &ring, sizeof(ring)));
	free(printed.data);
	return true;
}

static void seed_keys(void)
{
	struct fuzz_piece text =
		print_keys(&(struct nc_keyring){ { { "a secret", 0 }, { "another", 0 } }, 2 });

	seed_add(text.data, text.bytes);
	seed_end();
	free(text.data);
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_config, seed_configs },
	{ accepts_address, seed_addresses },
	{ accepts_quantity, seed_quantities },
	{ accepts_keys, seed_keys },
	{},
};
