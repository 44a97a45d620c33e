/* The kinds of setting whose value is a list, with spaces or commas between its items. */
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "setup/setting.h"
#include "util/units.h"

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

		fprintf(out, "%s%s:%smbit", i ? " " : "", port->name,
			nc_format_real(port->bits_per_s / 1e6).text);
		if (port->queue_packets)
			fprintf(out, ":%" PRIu64, port->queue_packets);
	}
}

static bool read_three(const char *text, double numbers[3], bool (*parse)(const char *, double *))
{
	size_t count = 0;
	char word[40];

	while (count < 3 && next_word(&text, word, sizeof(word)) < sizeof(word) &&
	       parse(word, &numbers[count]))
		count++;
	return count == 3 && !next_word(&text, word, sizeof(word));
}

static int parse_weights(const struct nc_setting *setting UNUSED, const char *text, void *value,
			 struct nc_error *error)
{
	double weights[3], sum;

	_Static_assert(sizeof(struct nc_dcam_weights) == sizeof(weights), "they are copied");
	if (!read_three(text, weights, nc_parse_fraction))
		return nc_fail(error, EINVAL, "'%s' is not three numbers from 0 to 1", text);
	sum = weights[0] + weights[1] + weights[2];
	if (fabs(sum - 1) > 1e-6)
		return nc_fail(error, EINVAL, "'%s' sum to %g, not to 1", text, sum);
	memcpy(value, weights, sizeof(weights));
	return 0;
}

static bool parse_judgement(const char *text, double *judgement)
{
	return nc_parse_real(text, judgement) && *judgement >= 0.001 && *judgement <= 1000;
}

static int parse_judgements(const struct nc_setting *setting UNUSED, const char *text, void *value,
			    struct nc_error *error)
{
	if (read_three(text, value, parse_judgement))
		return 0;
	return nc_fail(error, EINVAL, "'%s' is not three numbers from 0.001 to 1000", text);
}

static void print_three(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const double *numbers = value;

	for (int i = 0; i < 3; i++)
		fprintf(out, "%s%s", i ? " " : "", nc_format_real(numbers[i]).text);
}

static int parse_addresses(const struct nc_setting *setting UNUSED, const char *text, void *value,
			   struct nc_error *error)
{
	struct nc_endpoints *list = value;
	char word[300];
	int err = 0;

	while (!err && next_word(&text, word, sizeof(word))) {
		if (list->count == NC_MAX_NEIGHBOURS)
			return nc_fail(error, EINVAL, "a node has at most %d", NC_MAX_NEIGHBOURS);
		err = nc_endpoint_parse(&list->endpoints[list->count++], word, NC_PORT, error);
	}
	return err;
}

static void print_addresses(const struct nc_setting *setting UNUSED, const void *value, FILE *out)
{
	const struct nc_endpoints *list = value;

	for (unsigned int i = 0; i < list->count; i++)
		fprintf(out, "%s%s", i ? " " : "", nc_endpoint_format(&list->endpoints[i]).text);
}

const struct nc_setting_kind nc_kind_port_rates = { parse_port_rates, print_port_rates };
const struct nc_setting_kind nc_kind_weights = { parse_weights, print_three };
const struct nc_setting_kind nc_kind_interfaces = { parse_interfaces, print_interfaces };
const struct nc_setting_kind nc_kind_judgements = { parse_judgements, print_three };
const struct nc_setting_kind nc_kind_addresses = { parse_addresses, print_addresses };
