/* Puts the programs on an interface, and takes them off. */
#ifndef NC_NODE_DATAPATH_ATTACH_H
#define NC_NODE_DATAPATH_ATTACH_H

#include "node/datapath/datapath.h"
#include "setup/interface.h"

/*
 * Sets @link to the descriptor of an XDP link, which the kernel never lets replace another program;
 * or to -1 in generic mode, whose tc filter stays until it is removed. Fails with -EOPNOTSUPP if
 * generic mode might do better.
 */
int nc_attach(const struct nc_datapath *datapath, const char *name,
	      const struct nc_interface *interface, int *link, struct nc_error *error);

/* In generic mode, before any port: makes the splitter unless it is there, and attaches to it. */
int nc_attach_splitter(const struct nc_datapath *datapath, struct nc_error *error);

/* For the host's end of the own link. It stays until that is removed. */
int nc_attach_tunnel_filter(const struct nc_datapath *datapath, const char *name,
			    struct nc_error *error);

/* Replaces an earlier daemon's programs. @link is its XDP link, or -1 if it had none. */
int nc_swap(const struct nc_datapath *datapath, const char *name, uint32_t ifindex, int link,
	    struct nc_error *error);

/* Lets XDP redirect to the interface. */
int nc_add_device(const struct nc_datapath *datapath, const char *name, uint32_t ifindex,
		  struct nc_error *error);

/*
 * Removes the filter of the node with that UDP port, and detaches @link unless it is -1, but leaves
 * it open. @ifindex is 0 if the interface has gone.
 */
void nc_detach(uint32_t ifindex, uint16_t udp_port, int link);

#endif
