/* SIGHUP: reads the configuration, the keys and the publishers again. */
#ifndef NC_NODE_CONFIG_RELOAD_H
#define NC_NODE_CONFIG_RELOAD_H

#include "setup/config.h"

/* Puts the changed configuration and the keys in @ring into effect, and takes over @publishers. */
typedef void nc_reloaded_fn(void *owner, const struct nc_keyring *ring,
			    const struct nc_publishers *publishers);

/* If any of the files is bad, it logs why, changes nothing and returns false. */
bool nc_reload(struct nc_config *config, const char *path, nc_reloaded_fn *apply, void *owner);

#endif
