/* SIGHUP: reads the configuration and the keys again. */
#ifndef NC_NODE_CONFIG_RELOAD_H
#define NC_NODE_CONFIG_RELOAD_H

#include "setup/config.h"

/* Puts the changed configuration and the keys in @ring into effect. */
typedef void nc_reloaded_fn(void *owner, const struct nc_keyring *ring);

/* If the file or the keys are bad, it logs why, changes nothing and returns false. */
bool nc_reload(struct nc_config *config, const char *path, nc_reloaded_fn *apply, void *owner);

#endif
