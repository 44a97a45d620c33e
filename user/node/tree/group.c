#include "node/tree/group.h"

#include <search.h>

#include "node/node.h"

static int compare_groups(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nc_gumsid));
}

struct nc_group *nc_group_find(struct nc_node *node, const struct nc_gumsid *gumsid)
{
	struct nc_group **found = tfind(gumsid, &node->groups.index, compare_groups);

	return found ? *found : NULL;
}

struct nc_group *nc_group_by_number(struct nc_node *node, uint32_t number)
{
	return number < node->config.max_groups ? node->groups.by_number[number] : NULL;
}

struct nc_group *nc_group_add(struct nc_node *node, const struct nc_gumsid *gumsid,
			      const char *name)
{
	struct nc_groups *groups = &node->groups;
	struct nc_group *group;

	group = groups->count < node->config.max_groups ? calloc(1, sizeof(*group)) : NULL;
	if (!group)
		return NULL;
	group->gumsid = *gumsid;
	if (!tsearch(group, &groups->index, compare_groups)) {
		free(group);
		return NULL;
	}
	while (groups->by_number[groups->first_free])
		groups->first_free++;
	group->node = node;
	group->entry.group = groups->first_free;
	group->entry.first_child = NC_NO_CHILD;
	snprintf(group->entry.name, sizeof(group->entry.name), "%s", name);
	groups->by_number[group->entry.group] = group;
	groups->count++;
	LIST_INSERT_HEAD(&groups->all, group, link);
	return group;
}

void nc_group_free(struct nc_group *group)
{
	struct nc_groups *groups = &group->node->groups;

	groups->children -= group->child_count;
	for (unsigned int i = 0; i < group->child_count; i++)
		nc_siblings_remove(group->children[i]->part, 0);
	tdestroy(group->child_index, free);
	nc_merger_clear(&group->stripes.merger);
	nc_event_free(group->stripes.timer);
	free(group->children);
	free(group->lan_rows);
	nc_event_free(group->timer);
	tdelete(group, &groups->index, compare_groups);
	LIST_REMOVE(group, link);
	groups->by_number[group->entry.group] = NULL;
	groups->first_free = MIN(groups->first_free, group->entry.group);
	groups->count--;
	free(group);
}

bool nc_group_has_sender(const struct nc_group *group)
{
	return group->uplink.state == NC_UPLINK_CLAIMING || group->uplink.state == NC_UPLINK_ROOT;
}

struct nc_child *nc_child_find(struct nc_group *group, const struct nc_address *address)
{
	struct nc_child **found = tfind(address, &group->child_index, nc_address_compare);

	return found ? *found : NULL;
}

unsigned int nc_child_position(const struct nc_group *group, uint32_t id)
{
	unsigned int low = 0, high = group->child_count;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (group->children[middle]->id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct nc_child *nc_child_by_id(const struct nc_group *group, uint32_t id)
{
	unsigned int at = nc_child_position(group, id);

	return at < group->child_count && group->children[at]->id == id ? group->children[at]
									: NULL;
}

struct nc_child *nc_child_add(struct nc_group *group, const struct nc_child *child, uint32_t id)
{
	struct nc_node *node = group->node;
	uint32_t port = id / NC_PORT_CHILDREN;
	unsigned int at = nc_child_position(group, id);
	struct nc_child **children, *copy;

	for (; at < group->child_count && group->children[at]->id == id; at++)
		id++;
	if (id >= NC_CHILD_ID(port + 1, 0) || node->groups.children == node->config.max_children)
		return NULL;
	children = reallocarray(group->children, group->child_count + 1, sizeof(void *));
	if (!children)
		return NULL;
	group->children = children;
	copy = malloc(sizeof(*copy));
	if (!copy)
		return NULL;
	*copy = *child;
	copy->id = id;
	if (!tsearch(copy, &group->child_index, nc_address_compare)) {
		free(copy);
		return NULL;
	}
	memmove(children + at + 1, children + at, (group->child_count++ - at) * sizeof(void *));
	children[at] = copy;
	node->groups.children++;
	group->sibling_count += copy->is_sibling;
	return copy;
}

void nc_child_free(struct nc_group *group, struct nc_child *child)
{
	unsigned int at = nc_child_position(group, child->id);

	memmove(group->children + at, group->children + at + 1,
		(--group->child_count - at) * sizeof(void *));
	tdelete(child, &group->child_index, nc_address_compare);
	group->node->groups.children--;
	group->sibling_count -= child->is_sibling;
	group->stripes.siblings.changed |= !!child->part;
	nc_siblings_remove(child->part, nc_now_ns());
	nc_merger_forget(&group->stripes.merger, child->id, NC_ALL_STRIPES);
	free(child);
}
