/* The folder of pins, which keeps maps and attachments alive while no daemon runs. */
#ifndef NC_NODE_DATAPATH_PINS_H
#define NC_NODE_DATAPATH_PINS_H

#include "node/datapath/datapath.h"

struct nc_pins {
	const char *path;
	int folder; /* locked for as long as it is open */
};

/* Makes the folder if need be. Fails if another daemon is using it. */
int nc_pins_open(struct nc_pins *pins, const char *path, struct nc_error *error);
void nc_pins_close(struct nc_pins *pins);

/* Detaches the programs that an earlier daemon left, and unpins their maps. */
int nc_pins_clear(const struct nc_pins *pins, struct nc_error *error);

/* Returns false if no node has pinned anything. Of another layout, only the version is set. */
bool nc_pins_read_state(const struct nc_pins *pins, struct nc_node_state *state);

/* Maps that were taken over from the folder stay as they are. */
int nc_pins_add_maps(const struct nc_pins *pins, const struct nc_datapath *datapath,
		     struct nc_error *error);

/* Replaces the pin of an earlier interface of that name; with a @link of -1, by none. */
int nc_pins_add_link(const struct nc_pins *pins, const char *interface, int link,
		     struct nc_error *error);

/* Returns a descriptor, or a negative errno. */
int nc_pins_get_link(const struct nc_pins *pins, const char *interface);

#endif
