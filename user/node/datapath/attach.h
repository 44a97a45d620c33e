/* Puts the programs on an interface, and takes them off. */
#ifndef NC_NODE_DATAPATH_ATTACH_H
#define NC_NODE_DATAPATH_ATTACH_H

#include "node/datapath/datapath.h"
#include "setup/interface.h"

/*
 * Returns the descriptor of an XDP link, which the kernel never lets replace another program.
 * Fails with -EOPNOTSUPP if generic mode might do better.
 */
int nc_attach(const struct nc_datapath *datapath, const char *name,
	      const struct nc_interface *interface, struct nc_error *error);

/* For the host's end of the own link. It stays until that is removed. */
int nc_attach_tunnel_filter(const struct nc_datapath *datapath, const char *name,
			    struct nc_error *error);

/* Replaces the programs behind an earlier daemon's @link, with no frame left unhandled. */
int nc_swap(const struct nc_datapath *datapath, const char *name, uint32_t ifindex, int link,
	    struct nc_error *error);

/* Lets XDP redirect to the interface. */
int nc_add_device(const struct nc_datapath *datapath, const char *name, uint32_t ifindex,
		  struct nc_error *error);

/* Leaves @link open. @ifindex is 0 if the interface has gone. */
void nc_detach(uint32_t ifindex, int link);

#endif
