#include "node/tree/group.h"

#include <errno.h>
#include <search.h>

#include "node/datapath/datapath.h"
#include "util/events.h"

static int compare_groups(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nc_gumsid));
}

struct nc_group *nc_group_find(struct nc_groups *groups, const struct nc_gumsid *gumsid)
{
	struct nc_group **found = tfind(gumsid, &groups->index, compare_groups);

	return found ? *found : NULL;
}

struct nc_group *nc_group_by_number(struct nc_groups *groups, uint32_t number)
{
	return number < groups->host.config->max_groups ? groups->by_number[number] : NULL;
}

struct nc_group *nc_group_add(struct nc_groups *groups, const struct nc_gumsid *gumsid,
			      const char *name)
{
	struct nc_group *group;

	group = groups->count < groups->host.config->max_groups ? calloc(1, sizeof(*group)) : NULL;
	if (!group)
		return NULL;
	group->gumsid = *gumsid;
	if (!tsearch(group, &groups->index, compare_groups)) {
		free(group);
		return NULL;
	}
	while (groups->by_number[groups->first_free])
		groups->first_free++;
	group->table = groups;
	group->host = &groups->host;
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
	struct nc_groups *groups = group->table;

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

int nc_groups_open(struct nc_groups *groups, const struct nc_tree_host *host,
		   struct nc_error *error)
{
	*groups = (struct nc_groups){
		.host = *host,
		.by_number = calloc(host->config->max_groups, sizeof(void *)),
	};
	return groups->by_number ? 0 : nc_fail(error, ENOMEM, "max_groups: no memory for so many");
}

void nc_groups_close(struct nc_groups *groups)
{
	for (uint32_t i = 0; groups->count; i++) {
		if (groups->by_number[i])
			nc_group_free(groups->by_number[i]);
	}
	free(groups->by_number);
}

bool nc_group_has_sender(const struct nc_group *group)
{
	return group->uplink.state == NC_UPLINK_CLAIMING || group->uplink.state == NC_UPLINK_ROOT;
}

bool nc_group_has_stripes(const struct nc_group *group)
{
	return group->listed && group->uplink.place.protocol >= 2;
}

unsigned int nc_group_count_branches(const struct nc_group *group)
{
	unsigned int counts[NC_STRIPES] = {}, most = 0;

	for (unsigned int i = 0; i < group->child_count; i++) {
		const struct nc_child *child = group->children[i];

		nc_for_each_bit(stripe, child->repairs_only
						? 0
						: ~child->withheld_stripes & NC_ALL_STRIPES) {
			counts[stripe] += child->branches;
			most = MAX(most, counts[stripe]);
		}
	}
	return most;
}

uint64_t nc_group_announced_ns(const struct nc_group *group)
{
	const volatile struct nc_group_stats *stats =
		&group->host->datapath->stats[group->entry.group];

	return group->listed ? stats->parent_heard_ns : 0;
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
	struct nc_groups *groups = group->table;
	uint32_t port = id / NC_PORT_CHILDREN;
	unsigned int at = nc_child_position(group, id);
	struct nc_child **children, *copy;

	for (; at < group->child_count && group->children[at]->id == id; at++)
		id++;
	if (id >= NC_CHILD_ID(port + 1, 0) || groups->children == groups->host.config->max_children)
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
	groups->children++;
	group->sibling_count += copy->is_sibling;
	return copy;
}

void nc_child_free(struct nc_group *group, struct nc_child *child)
{
	unsigned int at = nc_child_position(group, child->id);

	memmove(group->children + at, group->children + at + 1,
		(--group->child_count - at) * sizeof(void *));
	tdelete(child, &group->child_index, nc_address_compare);
	group->table->children--;
	group->sibling_count -= child->is_sibling;
	group->stripes.siblings.changed |= !!child->part;
	nc_siblings_remove(child->part, nc_now_ns());
	nc_merger_forget(&group->stripes.merger, child->id, NC_ALL_STRIPES);
	free(child);
}
