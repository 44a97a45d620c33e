#include "node/tree/child_row.h"

#include "node/datapath/datapath.h"

void nc_row_address(char text[sizeof(struct nc_address_text)], const struct nc_neighbour *neighbour)
{
	struct nc_address address = { .ip = neighbour->ip, .port = neighbour->udp_port };

	strncpy(text, nc_address_format(&address).text, sizeof(struct nc_address_text));
}

struct nc_mnft_child nc_child_row(const struct nc_child *child)
{
	struct nc_mnft_child row = {
		.neighbour = child->neighbour,
		.repairs_only = child->repairs_only,
		.is_node = child->role == NC_ROLE_NODE || child->is_sibling,
	};

	nc_row_address(row.address, &child->neighbour);
	return row;
}

int nc_child_row_set_stripes(struct nc_group *group, uint32_t id, struct nc_child_stripes stripes)
{
	struct nc_child_key key = { group->entry.group, id };

	if (stripes.withheld || stripes.is_sibling)
		return NC_WRITE_ROW(group->host->datapath, child_stripes, &key, &stripes);
	NC_DELETE_ROW(group->host->datapath, child_stripes, &key);
	return 0;
}
