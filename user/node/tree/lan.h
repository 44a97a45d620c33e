/*
 * One multicast copy for the receivers on a link, in place of one each. The node offers them an
 * address and sends its ANNOUNCEs there too. A receiver that hears those says so in its JOINs, and
 * only for that long is it left out of the unicast copies. Repairs always go by unicast.
 * The same list of copies leaves out the children that take their stripes from siblings.
 */
#ifndef NC_NODE_TREE_LAN_H
#define NC_NODE_TREE_LAN_H

#include "node/tree/group.h"

/* A row of lan_children. */
struct nc_lan_row {
	uint32_t id;
	uint16_t port, place;
	uint8_t withheld_stripes;
	struct nc_mnft_child child;
};

/*
 * Brings lan_children in step with the group's children, and sets the fields of
 * group->entry that point there. Without room for that, every child gets its own copy.
 */
void nc_lan_plan(struct nc_group *group);

bool nc_lan_has_multicast(const struct nc_group *group);

/* Where @child should listen, or zeros. */
struct nc_address nc_lan_offer(const struct nc_group *group, const struct nc_child *child);

/* Whether it gets its ODATA that way. */
bool nc_lan_reaches(const struct nc_group *group, const struct nc_child *child);

#endif
