/*
 * The devmaps that replicate, each with a port once for each child behind it. Groups whose children
 * lie alike share one, so that many groups take few, and those stay in the CPU's cache.
 */
#ifndef NC_NODE_DATAPATH_FANOUT_H
#define NC_NODE_DATAPATH_FANOUT_H

#include "node/datapath/datapath.h"

/* What a devmap holds, by port number. Ports that get no copies are zeros. */
struct nc_spread {
	uint32_t count; /* of ports, up to the last that gets any */
	struct {
		uint32_t ifindex, copies;
	} ports[NC_MAX_PORTS];
};

struct nc_fanout {
	struct nc_spread *spread; /* first: the index compares it. NULL while it is not there */
	int fd;
	uint32_t users, room;
	uint32_t *ifindexes; /* what each entry holds, or 0 */
};

/* Number 0 is always empty. */
struct nc_fanouts {
	struct nc_fanout *by_number;
	uint32_t made;	     /* the numbers below this have a devmap */
	uint32_t first_free; /* no lower number is unused */
	void *index;
};

/* @spread starts as zeros. A later call for a port replaces an earlier one. */
void nc_spread_set(struct nc_spread *spread, uint32_t port, uint32_t ifindex, uint32_t copies);

/*
 * Changes *@number, which starts as 0, to that of a devmap with this spread. Adding a child
 * disturbs no copy to the others.
 */
int nc_fanout_choose(struct nc_fanouts *fanouts, const struct nc_datapath *datapath,
		     uint32_t *number, const struct nc_spread *spread);

/* After an interface has gone, whose entries the kernel drops. The groups have to choose again. */
void nc_fanouts_forget(struct nc_fanouts *fanouts, uint32_t ifindex);

/* Takes over the devmaps that are in the datapath's map, and gives them its egress program. */
int nc_fanouts_adopt(struct nc_fanouts *fanouts, const struct nc_datapath *datapath);

/* Notes that an adopted group uses devmap @number. Returns that, or 0 if there is none. */
uint32_t nc_fanout_hold(struct nc_fanouts *fanouts, uint32_t number);

void nc_fanouts_close(struct nc_fanouts *fanouts);

#endif
