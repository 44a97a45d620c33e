#include "plan/roles.h"

#include <errno.h>
#include <string.h>

#include "plan/memory.h"

enum role {
	SOURCES,
	USERS,
	CACHES
};

static const char *const flags[] = { "--sources", "--users", "--caches" };

void nc_roles_from_degree(struct nc_topology *topology)
{
	struct nc_topology_member *end = topology->members + topology->member_count, *hub = NULL;
	uint32_t least = UINT32_MAX;
	bool has_source = false;

	for (struct nc_topology_member *member = topology->members; member < end; member++) {
		if (member->content > 0) {
			has_source = true;
			continue;
		}
		least = MIN(least, member->degree);
		if (!hub || member->degree > hub->degree)
			hub = member;
	}
	for (struct nc_topology_member *member = topology->members; member < end; member++)
		member->users = !member->content && member->degree == least;
	if (hub && !has_source)
		hub->content = 1;
}

static int find(const struct nc_topology *topology, enum role role, const char *name,
		struct nc_error *error)
{
	uint32_t found = nc_topology_find(topology, name);

	if (found != NC_NONE)
		return found;
	for (uint32_t m = 0; m < topology->member_count; m++) {
		if (!topology->members[m].label || strcmp(topology->members[m].label, name) != 0)
			continue;
		if (found != NC_NONE)
			return nc_fail(error, EINVAL, "%s: '%s' labels both %s and %s; give the id",
				       flags[role], name, topology->members[found].name,
				       topology->members[m].name);
		found = m;
	}
	if (found != NC_NONE)
		return found;
	return nc_fail(error, EINVAL, "%s: %s has no member '%s'", flags[role], topology->path,
		       name);
}

static void set_role(struct nc_topology_member *member, enum role role, double weight)
{
	if (role == SOURCES)
		member->content = weight;
	else if (role == USERS)
		member->users = weight;
	else if (member->kind == NC_NODE || member->kind == NC_ROUTER)
		member->kind = weight > 0 ? NC_NODE : NC_ROUTER;
}

static int give_role(struct nc_topology *topology, enum role role, char *item,
		     struct nc_error *error)
{
	char *equals = role == CACHES ? NULL : strrchr(item, '=');
	struct nc_topology_member *member;
	double weight = 1;
	int number;

	if (equals && (!nc_text_number(equals + 1, &weight) || weight > NC_MAX_WEIGHT))
		return nc_fail(error, EINVAL, "%s: %s: expected a weight from 0 to %g", flags[role],
			       item, NC_MAX_WEIGHT);
	if (equals)
		*equals = '\0';
	number = find(topology, role, item + strspn(item, " "), error);
	if (number < 0)
		return number;
	member = &topology->members[number];
	set_role(member, role, weight);
	if (role == CACHES && member->kind != NC_NODE)
		return nc_fail(error, EINVAL, "--caches: %s is a %s, which cannot cache",
			       member->name, nc_kind_names[member->kind]);
	return 0;
}

static int replace_role(struct nc_topology *topology, enum role role, const char *list,
			struct nc_error *error)
{
	bool all = role == CACHES && list && !strcmp(list, "all");
	char *copy, *rest, *item;
	int err = 0;

	if (!list)
		return 0;
	for (uint32_t m = 0; m < topology->member_count; m++)
		set_role(&topology->members[m], role, all);
	rest = copy = nc_must(strdup(list));
	while (!all && !err && (item = strsep(&rest, ",")))
		err = give_role(topology, role, item, error);
	free(copy);
	return err;
}

static int attach_host(struct nc_topology *topology, uint32_t to, struct nc_error *error)
{
	struct nc_topology_member old = topology->members[to];
	char name[NC_MAX_NAME_BYTES + 8];
	int host, link;

	snprintf(name, sizeof(name), "%s-host", old.name);
	if (nc_topology_find(topology, name) != NC_NONE)
		return nc_fail_at(error, topology->path, old.line,
				  "%s needs a host, but the name %s is taken", old.name, name);
	host = nc_topology_add_member(topology, name, NC_HOST, old.line, error);
	link = host < 0 ? host : nc_topology_add_link(topology, to, host, old.line, error);
	if (link < 0)
		return link;
	topology->members[host].content = old.content;
	topology->members[host].users = old.users;
	topology->members[to].content = topology->members[to].users = 0;
	return 0;
}

int nc_roles_settle(struct nc_topology *topology, const struct nc_roles *roles,
		    struct nc_error *error)
{
	uint32_t declared = topology->member_count;
	int err = replace_role(topology, SOURCES, roles->sources, error)
			  ?: replace_role(topology, USERS, roles->users, error);

	for (uint32_t m = 0; m < declared && !err; m++) {
		struct nc_topology_member *member = &topology->members[m];

		if (member->kind == NC_HOST || (!member->content && !member->users))
			continue;
		if (member->kind == NC_ROUTER && member->degree == 1)
			member->kind = NC_HOST;
		else
			err = attach_host(topology, m, error);
	}
	return err ?: replace_role(topology, CACHES, roles->caches, error);
}
