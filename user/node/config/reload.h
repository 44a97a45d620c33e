/* SIGHUP: reads the configuration and the keys again. If either is bad, nothing changes. */
#ifndef NC_NODE_CONFIG_RELOAD_H
#define NC_NODE_CONFIG_RELOAD_H

struct nc_node;

void nc_reload(struct nc_node *node);

#endif
