#include "plan/topology.h"

#include <string.h>

#include "plan/memory.h"

const char *const nc_kind_names[] = { "host", "node", "router", "switch", NULL };

struct ends_key {
	char text[24];
};

static struct ends_key key_of(uint32_t a, uint32_t b)
{
	struct ends_key key;

	snprintf(key.text, sizeof(key.text), "%x %x", MIN(a, b), MAX(a, b));
	return key;
}

static uint32_t look_up(const json_t *index, const char *key)
{
	const json_t *number = json_object_get(index, key);

	return number ? json_integer_value(number) : NC_NONE;
}

uint32_t nc_topology_find(const struct nc_topology *topology, const char *name)
{
	return look_up(topology->by_name, name);
}

uint32_t nc_topology_find_link(const struct nc_topology *topology, uint32_t a, uint32_t b)
{
	return look_up(topology->by_ends, key_of(a, b).text);
}

int nc_topology_add_member(struct nc_topology *topology, const char *name, enum nc_kind kind,
			   unsigned long line, struct nc_error *error)
{
	uint32_t number = topology->member_count, twin = nc_topology_find(topology, name);

	if (twin != NC_NONE)
		return nc_fail_at(error, topology->path, line, "%s is already declared on line %lu",
				  name, topology->members[twin].line);
	if (!*name || strlen(name) > NC_MAX_NAME_BYTES)
		return nc_fail_at(error, topology->path, line, "a name has 1 to %d bytes",
				  NC_MAX_NAME_BYTES);
	if (number == NC_MAX_MEMBERS)
		return nc_fail_at(error, topology->path, line, "too many members; the limit is %d",
				  NC_MAX_MEMBERS);
	NC_GROW(topology->members, topology->member_room, number + 1);
	topology->members[number] = (struct nc_topology_member){ .name = nc_must(strdup(name)),
								 .line = line,
								 .kind = kind };
	json_object_set_new_nocheck(topology->by_name, name, json_integer(number));
	return topology->member_count++;
}

int nc_topology_add_link(struct nc_topology *topology, uint32_t a, uint32_t b, unsigned long line,
			 struct nc_error *error)
{
	uint32_t number = topology->link_count;

	if (number == NC_MAX_LINKS)
		return nc_fail_at(error, topology->path, line, "too many links; the limit is %d",
				  NC_MAX_LINKS);
	NC_GROW(topology->links, topology->link_room, number + 1);
	topology->links[number] =
		(struct nc_link){ .ends = { a, b }, .line = line, .cost = NC_UNIT_COST };
	json_object_set_new_nocheck(topology->by_ends, key_of(a, b).text, json_integer(number));
	topology->members[a].degree++;
	topology->members[b].degree++;
	return topology->link_count++;
}

void nc_topology_init(struct nc_topology *topology, const char *path)
{
	*topology = (struct nc_topology){ .path = path,
					  .by_name = nc_must(json_object()),
					  .by_ends = nc_must(json_object()) };
}

void nc_topology_free(struct nc_topology *topology)
{
	for (uint32_t m = 0; m < topology->member_count; m++) {
		free(topology->members[m].name);
		free(topology->members[m].label);
		free(topology->members[m].settings);
	}
	for (uint32_t l = 0; l < topology->link_count; l++)
		free(topology->links[l].settings);
	free(topology->members);
	free(topology->links);
	free(topology->exits);
	json_decref(topology->by_name);
	json_decref(topology->by_ends);
}
