#include "setup/setting.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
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

static int parse_size(const struct nc_setting *setting, const char *text, void *value,
		      struct nc_error *error)
{
	if (!nc_parse_size(text, value))
		return nc_fail(error, EINVAL, "'%s' is not a size such as 64MiB", text);
	if (*(uint64_t *)value < setting->min)
		return nc_fail(error, EINVAL, "'%s' is below %s", text,
			       nc_format_size(setting->min).text);
	return 0;
}

static void print_size(const struct nc_setting *setting, const void *value, FILE *out)
{
	uint64_t bytes = *(const uint64_t *)value;

	if (bytes % (1 << 20))
		print_count(setting, value, out);
	else
		fprintf(out, "%" PRIu64 "MiB", bytes >> 20);
}

static int parse_rate(const struct nc_setting *setting UNUSED, const char *text, void *value,
		      struct nc_error *error)
{
	if (nc_parse_rate(text, value) && *(uint64_t *)value >= 1000000)
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not a rate of 1mbit or more, with its unit", text);
}

static void print_rate(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fprintf(out, "%smbit", nc_format_real(*(const uint64_t *)value / 1e6).text);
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
	fprintf(out, "%sms", nc_format_real(*(const uint64_t *)value / 1e6).text);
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
	return *text ? nc_endpoint_parse(value, text, NC_PORT, error) : 0;
}

static void print_address(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	if (nc_endpoint_is_set(value))
		fputs(nc_endpoint_format(value).text, out);
}

static int parse_listener(const struct nc_setting *setting UNUSED, const char *text, void *value,
			  struct nc_error *error)
{
	struct nc_endpoint *endpoint = value;
	uint64_t port;

	*endpoint = (struct nc_endpoint){};
	if (!*text || !strcasecmp(text, "off") || !strcasecmp(text, "no"))
		return 0;
	if (strncmp(text, "*:", 2) != 0)
		return nc_endpoint_parse(endpoint, text, NC_PORT, error);
	if (!nc_parse_count(text + 2, &port) || !port || port > UINT16_MAX)
		return nc_fail(error, EINVAL, "'%s': the port must be from 1 to 65535", text);
	endpoint->address.port = htons(port);
	return 0;
}

static void print_listener(const struct nc_setting *setting, const void *value, FILE *out)
{
	const struct nc_endpoint *endpoint = value;

	if (nc_endpoint_is_set(endpoint))
		print_address(setting, value, out);
	else if (endpoint->address.port)
		fprintf(out, "*:%u", ntohs(endpoint->address.port));
	else
		fputs("off", out);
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

static int parse_fraction(const struct nc_setting *setting UNUSED, const char *text, void *value,
			  struct nc_error *error)
{
	if (nc_parse_fraction(text, value))
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not from 0 to 1, or from 0%% to 100%%", text);
}

static void print_fraction(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	fputs(nc_format_real(*(const double *)value).text, out);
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

/* Reads H:MM or HH:MM, up to 24:00, and returns what follows it; or NULL. */
static const char *read_clock(const char *text, uint32_t *second)
{
	size_t digits = strspn(text += strspn(text, " \t"), "0123456789");
	const char *minutes = text + digits + 1;

	if (!digits || digits > 2 || text[digits] != ':' || strspn(minutes, "0123456789") != 2 ||
	    *minutes > '5')
		return NULL;
	*second = strtoul(text, NULL, 10) * 3600 + strtoul(minutes, NULL, 10) * 60;
	return *second <= NC_DAY_S ? minutes + 2 + strspn(minutes + 2, " \t") : NULL;
}

static int parse_hours(const struct nc_setting *setting UNUSED, const char *text, void *value,
		       struct nc_error *error)
{
	struct nc_off_peak *hours = value;
	const char *rest = read_clock(text, &hours->start_s);

	rest = rest && *rest == '-' ? read_clock(rest + 1, &hours->end_s) : NULL;
	if (!*text || (rest && !*rest))
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not like 01:00-05:00", text);
}

static void print_hours(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_off_peak *hours = value;

	if (hours->start_s != hours->end_s)
		fprintf(out, "%02u:%02u-%02u:%02u", hours->start_s / 3600, hours->start_s / 60 % 60,
			hours->end_s / 3600, hours->end_s / 60 % 60);
}

const struct nc_setting_kind nc_kind_hours = { parse_hours, print_hours };
const struct nc_setting_kind nc_kind_fraction = { parse_fraction, print_fraction };
const struct nc_setting_kind nc_kind_switch = { parse_switch, print_switch };
const struct nc_setting_kind nc_kind_count = { parse_count, print_count };
const struct nc_setting_kind nc_kind_rate = { parse_rate, print_rate };
const struct nc_setting_kind nc_kind_size = { parse_size, print_size };
const struct nc_setting_kind nc_kind_duration = { parse_duration, print_duration };
const struct nc_setting_kind nc_kind_choice = { parse_choice, print_choice };
const struct nc_setting_kind nc_kind_address = { parse_address, print_address };
const struct nc_setting_kind nc_kind_listener = { parse_listener, print_listener };
const struct nc_setting_kind nc_kind_text = { parse_text, print_text };
const struct nc_setting_kind nc_kind_path = { parse_path, print_text };
