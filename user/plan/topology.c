#include "plan/topology.h"

#include <errno.h>
#include <string.h>

#include "plan/graphml.h"
#include "plan/labfile.h"
#include "plan/memory.h"
#include "plan/roles.h"
#include "plan/search.h"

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
	topology->members[number] =
		(struct nc_member){ .name = nc_must(strdup(name)), .line = line, .kind = kind };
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

static void list_exits(struct nc_topology *topology)
{
	uint32_t end = 0;

	NC_NEW(topology->exits, 2 * topology->link_count);
	for (uint32_t m = 0; m < topology->member_count; m++) {
		end += topology->members[m].degree;
		topology->members[m].first_exit = end;
	}
	for (uint32_t arc = 2 * topology->link_count; arc--;) {
		struct nc_member *from = &topology->members[nc_arc_from(topology, arc)];

		topology->exits[--from->first_exit] =
			(struct nc_exit){ arc, nc_arc_to(topology, arc) };
	}
}

static int check_connected(const struct nc_topology *topology, struct nc_error *error)
{
	const struct nc_member *members = topology->members;
	struct nc_search search;
	uint32_t hub = 0;
	int err = 0;

	/* From a hub, so that the message names the stray and not the rest. */
	for (uint32_t m = 0; m < topology->member_count; m++)
		hub = members[m].degree > members[hub].degree ? m : hub;
	nc_search_init(&search, topology);
	nc_search_by_cost(&search, hub, NC_NONE);
	for (uint32_t m = 0; m < topology->member_count && !err; m++) {
		if (search.distance[m] == NC_UNREACHED)
			err = nc_fail_at(error, topology->path, members[m].line,
					 "%s is not connected to %s", members[m].name,
					 members[hub].name);
	}
	nc_search_free(&search);
	return err;
}

static int check_roles(const struct nc_topology *topology, struct nc_error *error)
{
	bool source = false, users = false;

	for (uint32_t m = 0; m < topology->member_count; m++) {
		source |= topology->members[m].content > 0;
		users |= topology->members[m].users > 0;
	}
	if (!source)
		return nc_fail(error, EINVAL, "%s: there is no source; %s, or use --sources",
			       topology->path,
			       topology->is_lab_file ? "give a host content=1"
						     : "give a node the role `source`");
	if (!users)
		return nc_fail(error, EINVAL, "%s: there are no users; %s, or use --users",
			       topology->path,
			       topology->is_lab_file ? "give a host users=1"
						     : "give a node the role `receiver`");
	return 0;
}

int nc_topology_load(struct nc_topology *topology, const char *path, const struct nc_roles *roles,
		     struct nc_error *error)
{
	struct nc_text text;
	int err;

	*topology = (struct nc_topology){ .path = path,
					  .by_name = nc_must(json_object()),
					  .by_ends = nc_must(json_object()) };
	err = nc_text_read(&text, path, NC_MAX_TOPOLOGY_BYTES, error);
	if (!err) {
		topology->is_lab_file = text.bytes[strspn(text.bytes, " \t\n")] != '<';
		err = topology->is_lab_file ? nc_labfile_read(topology, &text, error)
					    : nc_graphml_read(topology, &text, error);
	}
	free(text.bytes);
	if (!err && !topology->member_count)
		err = nc_fail_at(error, path, 1, "the topology is empty");
	err = err ?: nc_roles_settle(topology, roles, error);
	if (err)
		return err;
	list_exits(topology);
	return check_connected(topology, error) ?: check_roles(topology, error);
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
