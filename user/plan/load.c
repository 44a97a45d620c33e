#include "plan/load.h"

#include <errno.h>
#include <string.h>

#include "plan/graphml.h"
#include "plan/labfile.h"
#include "plan/memory.h"
#include "plan/roles.h"
#include "plan/search.h"

static void list_exits(struct nc_topology *topology)
{
	uint32_t end = 0;

	NC_NEW(topology->exits, 2 * topology->link_count);
	for (uint32_t m = 0; m < topology->member_count; m++) {
		end += topology->members[m].degree;
		topology->members[m].first_exit = end;
	}
	for (uint32_t arc = 2 * topology->link_count; arc--;) {
		struct nc_topology_member *from = &topology->members[nc_arc_from(topology, arc)];

		topology->exits[--from->first_exit] =
			(struct nc_exit){ arc, nc_arc_to(topology, arc) };
	}
}

static int check_connected(const struct nc_topology *topology, struct nc_error *error)
{
	const struct nc_topology_member *members = topology->members;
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

	nc_topology_init(topology, path);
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
