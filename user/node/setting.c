#include "node/setting.h"

#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "util/units.h"

static int parse_count(const struct nc_setting *setting, const char *text, void *value,
		       struct nc_error *error)
{
	uint64_t *count = value;

	if (nc_parse_count(text, count) && *count >= setting->min && *count <= setting->max)
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64,
		       text, setting->min, setting->max);
}

static void print_count(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fprintf(out, "%" PRIu64, *(const uint64_t *)value);
}

static int parse_size(const struct nc_setting *setting UNUSED, const char *text, void *value,
		      struct nc_error *error)
{
	if (nc_parse_size(text, value))
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not a size such as 64MiB", text);
}

static void print_size(const struct nc_setting *setting, const void *value, FILE *out)
{
	uint64_t bytes = *(const uint64_t *)value;

	if (bytes % (1 << 20))
		print_count(setting, value, out);
	else
		fprintf(out, "%" PRIu64 "MiB", bytes >> 20);
}

static int parse_duration(const struct nc_setting *setting, const char *text, void *value,
			  struct nc_error *error)
{
	uint64_t *ns = value;

	if (nc_parse_duration(text, 0, ns) && *ns >= setting->min && *ns <= setting->max)
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not a time from %gms to %gs, with its unit", text,
		       setting->min / 1e6, setting->max / 1e9);
}

static void print_duration(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fprintf(out, "%.15gms", *(const uint64_t *)value / 1e6);
}

static int parse_choice(const struct nc_setting *setting, const char *text, void *value,
			struct nc_error *error)
{
	char list[200] = "";
	size_t used = 0;

	for (uint64_t i = 0; setting->choices[i]; i++) {
		if (!strcasecmp(text, setting->choices[i])) {
			*(uint64_t *)value = i;
			return 0;
		}
		used += snprintf(list + used, sizeof(list) - used, "%s%s", i ? ", " : "",
				 setting->choices[i]);
	}
	return nc_fail(error, EINVAL, "'%s' is not one of %s", text, list);
}

static void print_choice(const struct nc_setting *setting, const void *value, FILE *out)
{
	fputs(setting->choices[*(const uint64_t *)value], out);
}

static int parse_address(const struct nc_setting *setting UNUSED, const char *text, void *value,
			 struct nc_error *error)
{
	return *text ? nc_address_parse(value, text, error) : 0;
}

static void print_address(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_address *address = value;

	if (nc_ip_is_set(&address->ip))
		fputs(nc_address_format(address).text, out);
}

static int parse_text(const struct nc_setting *setting, const char *text, void *value,
		      struct nc_error *error)
{
	if ((uint64_t)snprintf(value, setting->max, "%s", text) < setting->max)
		return 0;
	return nc_fail(error, EINVAL, "'%.200s' has over %" PRIu64 " bytes", text,
		       setting->max - 1);
}

static int parse_path(const struct nc_setting *setting, const char *text, void *value,
		      struct nc_error *error)
{
	if ((*text == '/' || (!*text && !setting->initial)) &&
	    !parse_text(setting, text, value, error))
		return 0;
	return nc_fail(error, EINVAL, "'%.200s' is not an absolute path of under %" PRIu64 " bytes",
		       text, setting->max);
}

static void print_text(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fputs(value, out);
}

/* Copies the next item of a list to @word, cut to fit. Returns its length, or 0 at the end. */
static size_t next_word(const char **text, char *word, size_t size)
{
	static const char separators[] = " \t,";
	size_t bytes;

	*text += strspn(*text, separators);
	bytes = strcspn(*text, separators);
	snprintf(word, size, "%.*s", (int)bytes, *text);
	*text += bytes;
	return bytes;
}

bool nc_interfaces_have(const struct nc_interfaces *list, const char *name)
{
	for (unsigned int i = 0; i < list->count; i++) {
		if (!strcmp(list->names[i], name))
			return true;
	}
	return false;
}

static int parse_interfaces(const struct nc_setting *setting UNUSED, const char *text, void *value,
			    struct nc_error *error)
{
	struct nc_interfaces *list = value;
	char name[200];

	for (size_t bytes; (bytes = next_word(&text, name, sizeof(name)));) {
		if (list->count == NC_MAX_PORTS)
			return nc_fail(error, EINVAL, "a node has at most %d", NC_MAX_PORTS);
		if (bytes >= NC_IFNAME_BYTES || strchr(name, '/'))
			return nc_fail(error, EINVAL, "'%s' cannot name an interface", name);
		if (nc_interfaces_have(list, name))
			return nc_fail(error, EINVAL, "'%s' is there twice", name);
		memcpy(list->names[list->count++], name, bytes + 1);
	}
	return 0;
}

static void print_interfaces(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_interfaces *list = value;

	for (unsigned int i = 0; i < list->count; i++)
		fprintf(out, "%s%s", i ? " " : "", list->names[i]);
}

static bool read_port_rate(struct nc_port_rate *port, char *rest)
{
	const char *name = strsep(&rest, ":"), *rate = strsep(&rest, ":");

	return *name && snprintf(port->name, NC_IFNAME_BYTES, "%s", name) < NC_IFNAME_BYTES &&
	       rate && nc_parse_rate(rate, &port->bits_per_s) && port->bits_per_s >= 1000 &&
	       (!rest || (nc_parse_count(rest, &port->queue_packets) && port->queue_packets &&
			  port->queue_packets <= NC_MAX_QUEUE_PACKETS));
}

static int parse_port_rates(const struct nc_setting *setting UNUSED, const char *text, void *value,
			    struct nc_error *error)
{
	struct nc_port_rates *list = value;
	char word[200], copy[sizeof(word)];

	while (next_word(&text, word, sizeof(word))) {
		struct nc_port_rate port = {};

		if (list->count == NC_MAX_PORTS ||
		    !read_port_rate(&port, memcpy(copy, word, sizeof(word))))
			return nc_fail(error, EINVAL,
				       "'%s' is not like eth0:300mbit or eth0:1gbit:700", word);
		for (unsigned int i = 0; i < list->count; i++) {
			if (!strcmp(list->ports[i].name, port.name))
				return nc_fail(error, EINVAL, "'%s' is there twice", port.name);
		}
		list->ports[list->count++] = port;
	}
	return 0;
}

static void print_port_rates(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_port_rates *list = value;

	for (unsigned int i = 0; i < list->count; i++) {
		const struct nc_port_rate *port = &list->ports[i];

		fprintf(out, "%s%s:%.15gmbit", i ? " " : "", port->name, port->bits_per_s / 1e6);
		if (port->queue_packets)
			fprintf(out, ":%" PRIu64, port->queue_packets);
	}
}

static int parse_fraction(const struct nc_setting *setting UNUSED, const char *text, void *value,
			  struct nc_error *error)
{
	if (nc_parse_fraction(text, value))
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not from 0 to 1, or from 0%% to 100%%", text);
}

static void print_fraction(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fprintf(out, "%.15g", *(const double *)value);
}

static int parse_switch(const struct nc_setting *setting UNUSED, const char *text, void *value,
			struct nc_error *error)
{
	static const char *const words[] = { "no", "yes", "off", "on", "false", "true", "0", "1" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (!strcasecmp(text, words[i])) {
			*(uint64_t *)value = i % 2;
			return 0;
		}
	}
	return nc_fail(error, EINVAL, "'%s' is neither yes nor no", text);
}

static void print_switch(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fputs(*(const uint64_t *)value ? "yes" : "no", out);
}

static int parse_weights(const struct nc_setting *setting UNUSED, const char *text, void *value,
			 struct nc_error *error)
{
	const char *rest = text;
	double weights[3], sum = 0;
	size_t count = 0;
	char word[40];

	while (count < 3 && next_word(&rest, word, sizeof(word)) &&
	       nc_parse_fraction(word, &weights[count]))
		sum += weights[count++];
	if (count < 3 || next_word(&rest, word, sizeof(word)))
		return nc_fail(error, EINVAL, "'%s' is not three numbers from 0 to 1", text);
	if (fabs(sum - 1) > 1e-6)
		return nc_fail(error, EINVAL, "'%s' sum to %g, not to 1", text, sum);
	*(struct nc_dcam_weights *)value =
		(struct nc_dcam_weights){ weights[0], weights[1], weights[2] };
	return 0;
}

static void print_weights(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_dcam_weights *weights = value;

	fprintf(out, "%.15g %.15g %.15g", weights->nacks, weights->depth, weights->rate);
}

const struct nc_setting_kind nc_kind_port_rates = { parse_port_rates, print_port_rates };
const struct nc_setting_kind nc_kind_fraction = { parse_fraction, print_fraction };
const struct nc_setting_kind nc_kind_switch = { parse_switch, print_switch };
const struct nc_setting_kind nc_kind_weights = { parse_weights, print_weights };
const struct nc_setting_kind nc_kind_count = { parse_count, print_count };
const struct nc_setting_kind nc_kind_size = { parse_size, print_size };
const struct nc_setting_kind nc_kind_duration = { parse_duration, print_duration };
const struct nc_setting_kind nc_kind_choice = { parse_choice, print_choice };
const struct nc_setting_kind nc_kind_address = { parse_address, print_address };
const struct nc_setting_kind nc_kind_text = { parse_text, print_text };
const struct nc_setting_kind nc_kind_path = { parse_path, print_text };
const struct nc_setting_kind nc_kind_interfaces = { parse_interfaces, print_interfaces };
