#include "node/setting.h"

#include <errno.h>
#include <inttypes.h>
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

static int parse_interfaces(const struct nc_setting *setting UNUSED, const char *text, void *value,
			    struct nc_error *error)
{
	static const char separators[] = " \t,";
	struct nc_interfaces *list = value;

	while (*(text += strspn(text, separators))) {
		int bytes = strcspn(text, separators);
		char *name;

		if (list->count == NC_MAX_PORTS)
			return nc_fail(error, EINVAL, "a node has at most %d", NC_MAX_PORTS);
		if (bytes >= NC_IFNAME_BYTES || memchr(text, '/', bytes))
			return nc_fail(error, EINVAL, "'%.*s' cannot name an interface", bytes,
				       text);
		name = memcpy(list->names[list->count], text, bytes);
		for (unsigned int i = 0; i < list->count; i++) {
			if (!strcmp(list->names[i], name))
				return nc_fail(error, EINVAL, "'%s' is there twice", name);
		}
		list->count++;
		text += bytes;
	}
	return 0;
}

static void print_interfaces(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_interfaces *list = value;

	for (unsigned int i = 0; i < list->count; i++)
		fprintf(out, "%s%s", i ? " " : "", list->names[i]);
}

const struct nc_setting_kind nc_kind_count = { parse_count, print_count };
const struct nc_setting_kind nc_kind_size = { parse_size, print_size };
const struct nc_setting_kind nc_kind_duration = { parse_duration, print_duration };
const struct nc_setting_kind nc_kind_choice = { parse_choice, print_choice };
const struct nc_setting_kind nc_kind_address = { parse_address, print_address };
const struct nc_setting_kind nc_kind_text = { parse_text, print_text };
const struct nc_setting_kind nc_kind_path = { parse_path, print_text };
const struct nc_setting_kind nc_kind_interfaces = { parse_interfaces, print_interfaces };
