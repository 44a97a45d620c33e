#include "node/datapath/takeover.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <unistd.h>

#include "node/datapath/attach.h"
#include "node/datapath/fanout.h"

/* The rows of a port's members are deleted, as nc_ports_refresh() writes them afresh. */
static bool is_no_member(void *owner, const void *ifindex)
{
	const struct nc_datapath *datapath = owner;
	struct nc_port row;

	return !bpf_map_lookup_elem(NC_MAP_FD(datapath, ports), ifindex, &row) && !row.first_queue;
}

static int check_state(const struct nc_ports *ports, const struct nc_node_state *state,
		       struct nc_error *error)
{
	if (state->layout_version != NC_LAYOUT_VERSION)
		return nc_fail(error, ESTALE, "it has layout %u, not %u", state->layout_version,
			       NC_LAYOUT_VERSION);
	if (state->udp_port != ports->config->port ||
	    state->chunk_packets != ports->config->chunk_packets ||
	    ports->config->mode == (state->generic ? NC_MODE_NATIVE : NC_MODE_GENERIC))
		return nc_fail(error, ESTALE, "port, mode or chunk_packets has changed");
	return 0;
}

/* Children's IDs hold their ports' numbers, so those must be as they were. */
static int find_link(struct nc_ports *ports, struct nc_node_port *port, struct nc_error *error)
{
	struct bpf_link_info info = {};
	struct nc_interface interface;
	struct nc_port pinned;
	int err = nc_interface_read(&interface, port->name, error);

	if (err)
		return port->optional ? 0 : err;
	port->link = nc_pins_get_link(&ports->pins, port->name);
	if (port->link < 0 && !ports->datapath->settings.generic)
		return nc_fail(error, ESTALE, "%s is new", port->name);
	port->interface = interface;
	if ((port->link >= 0 &&
	     (bpf_obj_get_info_by_fd(port->link, &info, &(uint32_t){ sizeof(info) }) ||
	      info.xdp.ifindex != interface.ifindex)) ||
	    bpf_map_lookup_elem(NC_MAP_FD(ports->datapath, ports), &interface.ifindex, &pinned) ||
	    pinned.number != port->number)
		return nc_fail(error, ESTALE, "%s has changed, or its place in `interfaces` has",
			       port->name);
	return 0;
}

static int take_port(struct nc_ports *ports, struct nc_node_port *port, struct nc_error *error)
{
	int err = nc_swap(ports->datapath, port->name, port->interface.ifindex, port->link, error);

	if (err || !ports->datapath->settings.generic || port->link < 0)
		return err;
	close(port->link);
	port->link = -1;
	return nc_pins_add_link(&ports->pins, port->name, -1, error);
}

int nc_take_over(struct nc_ports *ports, struct nc_port_survey survey, struct nc_error *error)
{
	struct nc_datapath *datapath = ports->datapath;
	struct nc_node_state state;
	unsigned int attached = 0;
	int err;

	if (!nc_pins_read_state(&ports->pins, &state))
		return -ENOENT;
	survey.generic = state.generic;
	survey.pinned = ports->pins.path;
	err = check_state(ports, &state, error)
		      ?: nc_datapath_load(datapath, ports->config, &survey, error);
	nc_for_each_port(port, ports) {
		err = err ?: find_link(ports, port, error);
		attached += port->interface.ifindex != 0;
	}
	if (!err && nc_map_filter(NC_MAP_FD(datapath, ports), is_no_member, datapath) != attached)
		err = nc_fail(error, ESTALE, "an interface has been taken out of `interfaces`");
	if (!err && nc_fanouts_adopt(ports->fanouts, datapath))
		err = nc_fail_errno(error, "its devmaps cannot be read");
	if (!err && state.generic)
		err = nc_attach_splitter(datapath, error);
	nc_for_each_port(port, ports) {
		if (!err && port->interface.ifindex)
			err = take_port(ports, port, error);
	}
	err = err ?: nc_pins_add_maps(&ports->pins, datapath, error);
	if (err)
		return err;
	nc_map_filter(NC_MAP_FD(datapath, taps), NULL, NULL);
	nc_map_filter(NC_MAP_FD(datapath, nst), NULL, NULL);
	return 0;
}
