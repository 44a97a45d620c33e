#include "lab/topology.h"

#include <string.h>

#include "plan/labfile.h"
#include "plan/memory.h"

/* Disjoint sets of members: each has the number of another in its set, or else its own. */
static uint32_t *new_sets(const struct nc_topology *topology)
{
	uint32_t *sets;

	NC_NEW(sets, topology->member_count);
	for (uint32_t m = 0; m < topology->member_count; m++)
		sets[m] = m;
	return sets;
}

static uint32_t set_of(const uint32_t *sets, uint32_t member)
{
	while (sets[member] != member)
		member = sets[member];
	return member;
}

/* Puts the link's ends in one set. Returns false if they already were. */
static bool unite(uint32_t *sets, const struct nc_link *link)
{
	uint32_t a = set_of(sets, link->ends[0]), b = set_of(sets, link->ends[1]);

	sets[b] = a;
	return a != b;
}

static bool is_bridge(const struct nc_topology_member *member, bool bridged)
{
	return member->kind == NC_SWITCH || (bridged && member->kind != NC_HOST);
}

static int check_loops(const struct nc_topology *topology, bool bridged, struct nc_error *error)
{
	uint32_t *lans = new_sets(topology);
	int err = 0;

	for (uint32_t l = 0; l < topology->link_count && !err; l++) {
		const struct nc_link *link = &topology->links[l];
		const struct nc_topology_member *a = &topology->members[link->ends[0]];
		const struct nc_topology_member *b = &topology->members[link->ends[1]];

		if (is_bridge(a, bridged) && is_bridge(b, bridged) && !unite(lans, link))
			err = nc_fail_at(
				error, topology->path, link->line,
				"link %s %s closes a loop of %s, in which broadcasts would circle; remove it",
				a->name, b->name, bridged ? "bridges" : "switches");
	}
	free(lans);
	return err;
}

/* @key is as it stands in the settings, such as " enrs=". */
static int check_resolver(const struct nc_topology *topology,
			  const struct nc_topology_member *member, const char *key,
			  struct nc_error *error)
{
	const char *pair = strstr(member->settings ?: "", key);
	uint32_t target;
	char *value;
	int err = 0;

	if (!pair)
		return 0;
	pair += strlen(key);
	value = nc_must(strndup(pair, strcspn(pair, " ")));
	target = nc_topology_find(topology, value);
	if (target != NC_NONE ? topology->members[target].kind != NC_NODE
			      : !strchr(value, ':') && value[strspn(value, "0123456789.")])
		err = nc_fail_at(error, topology->path, member->line,
				 "%s%s: expected the name of a node, or an address", key + 1,
				 value);
	free(value);
	return err;
}

static int check_members(const struct nc_topology *topology, struct nc_error *error)
{
	uint32_t *islands = new_sets(topology);
	int err = 0;

	for (uint32_t l = 0; l < topology->link_count; l++)
		unite(islands, &topology->links[l]);
	for (uint32_t m = 0; m < topology->member_count && !err; m++) {
		const struct nc_topology_member *member = &topology->members[m];

		if (!member->degree)
			err = nc_fail_at(error, topology->path, member->line, "%s has no link",
					 member->name);
		else if (set_of(islands, m) != set_of(islands, 0))
			err = nc_fail_at(error, topology->path, member->line,
					 "%s is not connected to %s", member->name,
					 topology->members[0].name);
		else
			err = check_resolver(topology, member, " resolver=", error)
				      ?: check_resolver(topology, member, " enrs=", error);
	}
	free(islands);
	return err;
}

static int check(const struct nc_topology *topology, bool bridged, struct nc_error *error)
{
	if (!topology->member_count)
		return nc_fail_at(error, topology->path, 1,
				  "the topology is empty; declare two members and a link at least");
	if (topology->link_count > NC_MAX_LAB_LINKS)
		return nc_fail_at(error, topology->path, topology->links[NC_MAX_LAB_LINKS].line,
				  "too many links; a lab holds %d", NC_MAX_LAB_LINKS);
	return check_loops(topology, bridged, error) ?: check_members(topology, error);
}

static int print(const struct nc_topology *topology, struct nc_error *error)
{
	const struct nc_topology_member *members = topology->members;

	for (uint32_t m = 0; m < topology->member_count; m++)
		printf("%lu %s %s%s\n", members[m].line, nc_kind_names[members[m].kind],
		       members[m].name, members[m].settings ?: "");
	for (uint32_t l = 0; l < topology->link_count; l++) {
		const struct nc_link *link = &topology->links[l];

		printf("%lu link %s %s%s\n", link->line, members[link->ends[0]].name,
		       members[link->ends[1]].name, link->settings ?: "");
	}
	return nc_result_close(stdout, "-", error);
}

int lab_print_topology(const char *path, bool bridged, struct nc_error *error)
{
	struct nc_topology topology;
	struct nc_text text;
	int err;

	nc_topology_init(&topology, path);
	err = nc_text_read(&text, path, NC_MAX_TOPOLOGY_BYTES, error)
		      ?: nc_labfile_read(&topology, &text, error);
	free(text.bytes);
	err = err ?: check(&topology, bridged, error) ?: print(&topology, error);
	nc_topology_free(&topology);
	return err;
}
