#include "node/datapath/port_table.h"

#include <bpf/bpf.h>

struct nc_node_port *nc_ports_find(struct nc_ports *ports, uint32_t ifindex)
{
	nc_for_each_port(port, ports) {
		if (ifindex && port->interface.ifindex == ifindex)
			return port;
	}
	return NULL;
}

bool nc_ports_is_local(const struct nc_ports *ports, const struct nc_ip *ip)
{
	uint32_t generation;

	return !bpf_map_lookup_elem(NC_MAP_FD(ports->datapath, local_ips), ip, &generation);
}
