#include "plan/labfile.h"

#include <inttypes.h>
#include <string.h>

#include "util/text.h"

struct lab_name {
	char text[72];
};

/* GraphML allows any name. One that the lab would refuse is replaced by one that nobody has. */
static struct lab_name name_of(const struct nc_topology *topology, uint32_t member)
{
	const char *own = topology->members[member].name;
	struct lab_name name;

	snprintf(name.text, sizeof(name.text), "%s", own);
	if (nc_labfile_is_name(own))
		return name;
	for (uint32_t attempt = 0;; attempt++) {
		snprintf(name.text, sizeof(name.text), "m%u.%u", member, attempt);
		if (nc_topology_find(topology, name.text) == NC_NONE)
			return name;
	}
}

/* Without an exponent, which the lab does not read, and without trailing zeros. */
static void write_number(FILE *out, const char *key, double value, const char *unit)
{
	char text[64];
	int bytes = snprintf(text, sizeof(text), "%.9f", value);

	while (text[bytes - 1] == '0')
		bytes--;
	fprintf(out, " %s=%.*s%s", key, bytes - (text[bytes - 1] == '.'), text, unit);
}

/* Leaves out the store, which the plan replaces. */
static void write_settings(FILE *out, const char *settings)
{
	const char *store = strstr(settings, " store=");

	if (store)
		fprintf(out, "%.*s%s", (int)(store - settings), settings,
			strchrnul(store + 1, ' '));
	else
		fputs(settings, out);
}

static void write_member(FILE *out, const struct nc_topology *topology, uint32_t number,
			 uint64_t store_bytes)
{
	const struct nc_topology_member *member = &topology->members[number];
	const char *title = nc_labfile_is_name(member->name) ? member->label : member->name;
	char shown[NC_MAX_NAME_BYTES + 1];

	fprintf(out, "%s %s", nc_kind_names[member->kind], name_of(topology, number).text);
	if (member->content > 0)
		write_number(out, "content", member->content, "");
	if (member->kind == NC_HOST && member->users != !(member->content > 0))
		write_number(out, "users", member->users, "");
	if (member->kind == NC_NODE) {
		bool round = store_bytes && store_bytes % (1 << 20) == 0;

		write_settings(out, member->settings ?: "");
		fprintf(out, " store=%" PRIu64 "%s", round ? store_bytes >> 20 : store_bytes,
			round ? "MiB" : "");
	}
	if (title)
		fprintf(out, " # %s", nc_printable(shown, sizeof(shown), title));
	fputc('\n', out);
}

static void write_link(FILE *out, const struct nc_topology *topology, const struct nc_link *link)
{
	fprintf(out, "link %s %s%s", name_of(topology, link->ends[0]).text,
		name_of(topology, link->ends[1]).text, link->settings ?: "");
	if (!link->settings && link->rate_bits_per_s)
		write_number(out, "rate", link->rate_bits_per_s / 1e6, "mbit");
	if (!link->settings && link->delay_ns)
		write_number(out, "delay", link->delay_ns / 1e6, "ms");
	fputc('\n', out);
}

int nc_labfile_write(const struct nc_topology *topology, const uint64_t *blocks,
		     uint64_t block_bytes, const char *path, struct nc_error *error)
{
	FILE *out;
	int err = nc_result_open(&out, path, error);

	if (err)
		return err;
	if (topology->link_count > NC_MAX_LAB_LINKS)
		fprintf(stderr, "nearcast plan: a lab holds %d links, and this has %u\n",
			NC_MAX_LAB_LINKS, topology->link_count);
	for (uint32_t m = 0; m < topology->member_count; m++)
		write_member(out, topology, m, blocks[m] * block_bytes);
	fputc('\n', out);
	for (uint32_t l = 0; l < topology->link_count; l++)
		write_link(out, topology, &topology->links[l]);
	return nc_result_close(out, path, error);
}
