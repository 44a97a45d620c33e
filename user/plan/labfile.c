/* The parser of topology files. The lab links it too, so it may use no optional library. */
#include "plan/labfile.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

#include "plan/memory.h"
#include "util/units.h"

#define LETTERS	       "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define DIGITS	       "0123456789"
#define SPACES	       " \t\f\v"
#define MAX_LAB_NAME   64
#define MAX_PAIRS      128
#define MAX_LINE_BYTES 8192

struct statement {
	struct nc_topology *topology;
	struct nc_error *error;
	unsigned long line;
	char text[MAX_LINE_BYTES + 1];
	char *rest; /* of the text, not yet read */
	char *keys[MAX_PAIRS], *values[MAX_PAIRS];
	int pairs;
};

#define fail(statement, ...) \
	nc_fail_at((statement)->error, (statement)->topology->path, (statement)->line, __VA_ARGS__)

static bool is_made_of(const char *text, size_t bytes, const char *set)
{
	return bytes && strspn(text, set) >= bytes;
}

bool nc_labfile_is_name(const char *name)
{
	size_t bytes = strlen(name);

	return isalnum((unsigned char)*name) && bytes <= MAX_LAB_NAME &&
	       is_made_of(name, bytes, LETTERS DIGITS "_.-");
}

/* Copies a line as words with one space between them, and none around "=" or before a unit. */
static void tidy(char *out, const char *in, const char *end)
{
	const char *start = out, *value = NULL;

	while ((in += strspn(in, SPACES)) < end) {
		size_t bytes = strcspn(in, SPACES "#\n");
		bool unit = value && is_made_of(value, out - value, DIGITS ".") &&
			    is_made_of(in, bytes, LETTERS "%/") &&
			    in[bytes + strspn(in + bytes, SPACES)] != '=';

		if (out > start && out[-1] != '=' && *in != '=' && !unit) {
			*out++ = ' ';
			value = NULL;
		}
		while (bytes--) {
			*out++ = *in++;
			value = out[-1] == '=' ? out : value;
		}
		*out = '\0';
	}
	*out = '\0';
}

static char *next_word(struct statement *statement)
{
	return strsep(&statement->rest, " ");
}

static void lower(char *text)
{
	for (; *text; text++)
		*text = tolower((unsigned char)*text);
}

/* Puts keys in lower case, and values too unless they are a node's, which may be paths or names. */
static int read_pairs(struct statement *statement, bool is_node)
{
	char *key;

	for (statement->pairs = 0; (key = next_word(statement)); statement->pairs++) {
		size_t bytes = strspn(key, LETTERS DIGITS "_.-");

		if (!isalpha((unsigned char)*key) || key[bytes] != '=')
			return fail(statement, "'%s' is not of the form key=value", key);
		key[bytes] = '\0';
		lower(key);
		if (!is_node)
			lower(key + bytes + 1);
		if (!key[bytes + 1])
			return fail(statement, "%s has no value", key);
		if (statement->pairs == MAX_PAIRS)
			return fail(statement, "a line has at most %d keys", MAX_PAIRS);
		for (int i = 0; i < statement->pairs; i++) {
			if (!strcmp(statement->keys[i], key))
				return fail(statement, "%s is given twice", key);
		}
		statement->keys[statement->pairs] = key;
		statement->values[statement->pairs] = key + bytes + 1;
	}
	return 0;
}

/* The pairs, to be written out again. */
static char *keep_pairs(const struct statement *statement)
{
	char text[sizeof(statement->text)];
	size_t used = 0;

	for (int i = 0; i < statement->pairs; i++)
		used += snprintf(text + used, sizeof(text) - used, " %s=%s", statement->keys[i],
				 statement->values[i]);
	return used ? nc_must(strdup(text)) : NULL;
}

static int set_host(const struct statement *statement, struct nc_topology_member *host)
{
	host->users = !statement->pairs;
	for (int i = 0; i < statement->pairs; i++) {
		const char *key = statement->keys[i], *value = statement->values[i];
		double *weight = strcmp(key, "users") ? &host->content : &host->users;

		if (weight == &host->content && strcmp(key, "content") != 0)
			return fail(statement, "unknown key '%s'; a host has content and users",
				    key);
		if (!nc_parse_real(value, weight) || *weight > NC_MAX_WEIGHT)
			return fail(statement, "%s: %s=%s: expected a weight from 0 to %g",
				    host->name, key, value, NC_MAX_WEIGHT);
	}
	return 0;
}

static int set_node(const struct statement *statement, struct nc_topology_member *node)
{
	for (int i = 0; i < statement->pairs; i++) {
		if (strcmp(statement->keys[i], "store") != 0)
			continue;
		if (!nc_parse_size(statement->values[i], &node->store_bytes))
			return fail(statement, "%s: store=%s: expected a size such as 64MiB",
				    node->name, statement->values[i]);
		statement->topology->has_stores = true;
	}
	return 0;
}

static int read_member(struct statement *statement, enum nc_kind kind)
{
	const char *name = next_word(statement);
	int number;

	if (!name || strchr(name, '='))
		return fail(statement, "%s needs a name", nc_kind_names[kind]);
	if (!nc_labfile_is_name(name))
		return fail(statement,
			    "bad name '%.80s'; use up to %d letters, digits, '_', '.' and '-', "
			    "starting with a letter or digit",
			    name, MAX_LAB_NAME);
	number = read_pairs(statement, kind == NC_NODE)
			 ?: nc_topology_add_member(statement->topology, name, kind, statement->line,
						   statement->error);
	if (number < 0)
		return number;
	statement->topology->members[number].settings = keep_pairs(statement);
	if (kind == NC_HOST)
		return set_host(statement, &statement->topology->members[number]);
	if (kind == NC_NODE)
		return set_node(statement, &statement->topology->members[number]);
	if (statement->pairs)
		return fail(statement, "unknown key '%s'; a %s has none", statement->keys[0],
			    nc_kind_names[kind]);
	return 0;
}

/* Returns what was expected if the value is bad, and otherwise NULL. */
static const char *set_link(struct nc_link *link, const char *key, const char *value)
{
	uint64_t count;
	double share;

	if (!strcmp(key, "delay")) {
		if (!nc_parse_duration(value, 0, &link->delay_ns) ||
		    link->delay_ns > NC_MAX_DELAY_NS)
			return "a time such as 10ms, from 0 to 60s";
	} else if (!strcmp(key, "rate")) {
		if (!nc_parse_rate(value, &link->rate_bits_per_s))
			return "a rate such as 300mbit or 1gbit";
	} else if (!strcmp(key, "loss") || !strcmp(key, "reorder") || !strcmp(key, "duplicate") ||
		   !strcmp(key, "corrupt")) {
		if (!nc_parse_fraction(value, &share))
			return "a share such as 1% or 0.01";
	} else if (!strcmp(key, "queue") || !strcmp(key, "mtu") || !strcmp(key, "burst")) {
		if (!nc_parse_count(value, &count) || !count)
			return "a whole number above 0";
	} else {
		return "one of the keys loss, burst, reorder, duplicate, corrupt, rate, delay, queue and mtu";
	}
	return NULL;
}

static int read_end(struct statement *statement, uint32_t *end)
{
	const char *name = next_word(statement);

	if (!name || strchr(name, '='))
		return fail(statement, "link needs the names of two members");
	*end = nc_topology_find(statement->topology, name);
	if (*end == NC_NONE)
		return fail(statement,
			    "unknown member '%.80s'; declare it as a host, node, router or switch",
			    name);
	return 0;
}

static int check_host_is_free(const struct statement *statement, uint32_t end)
{
	const struct nc_topology_member *member = &statement->topology->members[end];
	const struct nc_link *link = statement->topology->links;

	if (member->kind != NC_HOST || !member->degree)
		return 0;
	while (link->ends[0] != end && link->ends[1] != end)
		link++;
	return fail(statement, "host %s already has its one link, on line %lu", member->name,
		    link->line);
}

static int read_link(struct statement *statement)
{
	struct nc_topology *topology = statement->topology;
	uint32_t a = 0, b = 0, twin;
	int number = read_end(statement, &a) ?: read_end(statement, &b) ?: read_pairs(statement, false);

	if (number)
		return number;
	if (a == b)
		return fail(statement, "%s is linked to itself", topology->members[a].name);
	twin = nc_topology_find_link(topology, a, b);
	if (twin != NC_NONE)
		return fail(statement, "%s and %s are already linked on line %lu",
			    topology->members[a].name, topology->members[b].name,
			    topology->links[twin].line);
	number = check_host_is_free(statement, a) ?: check_host_is_free(statement, b) ?: nc_topology_add_link(topology, a, b, statement->line, statement->error);
	if (number < 0)
		return number;
	for (int i = 0; i < statement->pairs; i++) {
		const char *key = statement->keys[i], *value = statement->values[i];
		const char *expected = set_link(&topology->links[number], key, value);

		if (expected)
			return fail(statement, "%s=%s: expected %s", key, value, expected);
	}
	topology->links[number].settings = keep_pairs(statement);
	return 0;
}

static int read_statement(struct statement *statement, bool links)
{
	const char *word = next_word(statement);

	if (!strcasecmp(word, "link"))
		return links ? read_link(statement) : 0;
	if (links || !*word)
		return 0;
	for (enum nc_kind kind = 0; nc_kind_names[kind]; kind++) {
		if (!strcasecmp(word, nc_kind_names[kind]))
			return read_member(statement, kind);
	}
	return fail(statement,
		    "unknown statement '%.80s'; expected host, node, router, switch or link", word);
}

static int read_lines(struct statement *statement, const char *line, bool links)
{
	int err = 0;

	for (statement->line = 1; *line && !err; statement->line++) {
		size_t bytes = strcspn(line, "#\n");

		if (bytes > MAX_LINE_BYTES)
			return fail(statement, "the line is longer than %d bytes", MAX_LINE_BYTES);
		tidy(statement->text, line, line + bytes);
		statement->rest = statement->text;
		err = read_statement(statement, links);
		line = strchrnul(line, '\n');
		line += *line == '\n';
	}
	return err;
}

int nc_labfile_read(struct nc_topology *topology, struct nc_text *text, struct nc_error *error)
{
	struct statement statement = { .topology = topology, .error = error };

	nc_text_plain_spaces(text);
	/* Twice, because a link may stand above its members. */
	return read_lines(&statement, text->bytes, false)
		       ?: read_lines(&statement, text->bytes, true);
}
