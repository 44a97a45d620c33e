/* The devmaps that replicate: one for each group number, with a port once for each child. */
#ifndef NC_NODE_FANOUT_H
#define NC_NODE_FANOUT_H

#include "node/datapath.h"

struct nc_fanout {
	int fd;
	uint32_t room;
	uint32_t *ifindexes; /* what each entry holds, or 0 */
};

struct nc_fanouts {
	bool lan; /* they are those of lan_fanout */
	struct nc_fanout *by_number;
	uint32_t made; /* the numbers below this have a devmap */
};

/* Makes group @number send @copies frames to @ifindex. Adding disturbs no copy that it sends. */
int nc_fanout_set(struct nc_fanouts *fanouts, const struct nc_datapath *datapath, uint32_t number,
		  uint32_t ifindex, uint32_t copies);

/* Takes over the devmaps that are in the datapath's map, and gives them its egress program. */
int nc_fanouts_adopt(struct nc_fanouts *fanouts, const struct nc_datapath *datapath);
void nc_fanouts_close(struct nc_fanouts *fanouts);

#endif
