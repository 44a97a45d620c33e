#include "node/datapath/ports.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <unistd.h>

#include "node/datapath/attach.h"
#include "node/datapath/fanout.h"
#include "node/datapath/queues.h"
#include "node/datapath/takeover.h"
#include "util/events.h"
#include "node/log.h"

/* Marks the present addresses with a new number, then deletes those that lack it. */
static void publish_addresses(struct nc_ports *ports, const struct ifaddrs *addresses)
{
	int map = NC_MAP_FD(ports->datapath, local_ips);
	uint32_t generation = ++ports->address_generation, found;
	struct nc_ip ip, next;
	bool more;

	for (; addresses; addresses = addresses->ifa_next) {
		if (nc_ip_of_interface(addresses, &ip))
			bpf_map_update_elem(map, &ip, &generation, BPF_ANY);
	}
	for (more = !bpf_map_get_next_key(map, NULL, &next); more;) {
		ip = next;
		more = !bpf_map_get_next_key(map, &ip, &next);
		if (!bpf_map_lookup_elem(map, &ip, &found) && found != generation)
			bpf_map_delete_elem(map, &ip);
	}
}

static void publish_port(struct nc_ports *ports, const struct nc_node_port *port,
			 const struct ifaddrs *addresses)
{
	struct nc_port entry = { .number = port->number };
	struct nc_ip ip;

	memcpy(entry.mac, port->interface.mac, ETH_ALEN);
	snprintf(entry.name, sizeof(entry.name), "%s", port->name);
	for (; addresses; addresses = addresses->ifa_next) {
		struct nc_ip *first;

		if (strcmp(addresses->ifa_name, port->name) != 0 ||
		    !nc_ip_of_interface(addresses, &ip))
			continue;
		first = nc_ip_is_v4(&ip) ? &entry.ipv4 : &entry.ipv6;
		if (!nc_ip_is_set(first))
			*first = ip;
	}
	nc_datapath_set_port(ports->datapath, port->interface.ifindex, &entry);
	entry.first_queue = port->interface.queues;
	for (uint32_t i = 0; i < port->interface.member_count; i++) {
		nc_datapath_set_port(ports->datapath, port->interface.members[i].ifindex, &entry);
		entry.first_queue += port->interface.members[i].queues;
	}
}

static void drop_members(struct nc_ports *ports, const struct nc_node_port *port)
{
	for (uint32_t i = 0; i < port->interface.member_count; i++)
		nc_datapath_drop_port(ports->datapath, port->interface.members[i].ifindex);
}

/*
 * The tc program runs on the port itself, not on its members. It hands jobs over in a ring, so the
 * port needs only the socket that transmits.
 */
static int read_port(const struct nc_ports *ports, const struct nc_node_port *port,
		     struct nc_interface *interface, struct nc_error *error)
{
	int err = nc_interface_read(interface, port->name, error);

	if (ports->datapath->settings.generic) {
		interface->member_count = 0;
		interface->queues = 1;
	}
	return err;
}

static void publish_rate(struct nc_ports *ports, struct nc_node_port *port)
{
	const struct nc_port_rates *rates = &ports->config->port_rates;
	struct nc_port_rate rate = { .bits_per_s = port->interface.bits_per_s };

	for (unsigned int i = 0; i < rates->count; i++) {
		if (!strcmp(rates->ports[i].name, port->name))
			rate = rates->ports[i];
	}
	rate.queue_packets = rate.queue_packets ?: ports->config->queue_max;
	port->bits_per_s = rate.bits_per_s;
	nc_datapath_set_rate(ports->datapath, port->number, &rate, port->interface.mtu);
}

static int attach_port(struct nc_ports *ports, struct nc_node_port *port, struct nc_error *error)
{
	struct nc_datapath *datapath = ports->datapath;
	struct nc_interface interface;
	int err = read_port(ports, port, &interface, error);

	err = err ?: nc_attach(datapath, port->name, &interface, &port->link, error);
	if (err)
		return err;
	port->interface = interface;
	return nc_add_device(datapath, port->name, interface.ifindex, error);
}

static void release_port(struct nc_ports *ports, struct nc_node_port *port, bool detach)
{
	uint32_t ifindex = port->interface.ifindex;

	if (!ifindex)
		return;
	nc_queues_close(port);
	if (detach) {
		nc_detach(ifindex, ports->config->port, port->link);
		nc_datapath_drop_port(ports->datapath, ifindex);
		drop_members(ports, port);
		nc_fanouts_forget(ports->fanouts, ifindex);
	}
	if (port->link >= 0)
		close(port->link);
	port->interface.ifindex = 0;
}

static bool have_same_queues(const struct nc_interface *a, const struct nc_interface *b)
{
	return a->queues == b->queues && a->member_count == b->member_count &&
	       !memcmp(a->members, b->members, a->member_count * sizeof(*a->members));
}

static void follow_port(struct nc_ports *ports, struct nc_node_port *port)
{
	struct nc_interface now;
	struct nc_error error;

	if (read_port(ports, port, &now, &error))
		now = (struct nc_interface){};
	if (now.ifindex == port->interface.ifindex) {
		if (!have_same_queues(&now, &port->interface)) {
			nc_queues_close(port);
			drop_members(ports, port);
		}
		port->interface = now;
		return;
	}
	if (port->interface.ifindex)
		nc_log("%s: the interface has gone", port->name);
	release_port(ports, port, true);
	if (!now.ifindex || now.ifindex == port->refused_ifindex)
		return;
	if (attach_port(ports, port, &error) ||
	    nc_pins_add_link(&ports->pins, port->name, port->link, &error)) {
		nc_log("%s", error.text);
		release_port(ports, port, true);
		port->refused_ifindex = now.ifindex;
		return;
	}
	ports->on_attached(ports->owner);
	nc_log("%s: attached%s", port->name,
	       port->optional ? ", for this host's own transfers and the slow path" : " again");
}

/* Without it, batches that cannot go whole would be lost in silence. */
static void follow_splitter(struct nc_ports *ports)
{
	const struct nc_datapath *datapath = ports->datapath;
	struct nc_error error;
	char name[IF_NAMESIZE];

	if (!datapath->settings.generic || if_indextoname(datapath->bpf->bss->splitter_entry, name))
		return;
	nc_log("%s", nc_attach_splitter(datapath, &error)
			     ? error.text
			     : "the veth that splits batches had gone, and is made again");
}

void nc_ports_refresh(struct nc_ports *ports)
{
	struct ifaddrs *addresses;

	if (getifaddrs(&addresses)) {
		nc_log("cannot list this host's addresses: %s", strerror(errno));
		return;
	}
	publish_addresses(ports, addresses);
	follow_splitter(ports);
	nc_datapath_set_repair_rate(ports->datapath, ports->config->repair_bits_per_s);
	nc_for_each_port(port, ports) {
		follow_port(ports, port);
		if (!port->interface.ifindex)
			continue;
		publish_port(ports, port, addresses);
		publish_rate(ports, port);
	}
	freeifaddrs(addresses);
	nc_queues_open(ports);
}

void nc_ports_add_own_link(struct nc_ports *ports, struct nc_address *address)
{
	uint32_t mtu = ports->datapath->settings.payload_bytes + NC_OVERHEAD_BYTES;
	struct nc_error error;

	if (ports->count == ports->config->interfaces.count) {
		nc_log("%d interfaces leave no port for this host's own transfers and the slow path",
		       NC_MAX_PORTS);
	} else if (nc_own_link_make(ports->config->port, mtu, ports->datapath->settings.generic,
				    address, &error)) {
		nc_log("%s", error.text);
		if (address)
			*address = (struct nc_address){};
	} else {
		nc_ports_refresh(ports);
	}
}

static int open_in_mode(struct nc_ports *ports, const struct nc_port_survey *survey,
			struct nc_error *error)
{
	/* An earlier daemon's programs go only once the new ones have loaded. */
	int err = nc_datapath_load(ports->datapath, ports->config, survey, error)
			  ?: nc_pins_clear(&ports->pins, error);
	bool splits = !err && survey->generic;

	if (splits)
		err = nc_attach_splitter(ports->datapath, error);
	for (uint32_t i = 0; !err && i < ports->config->interfaces.count; i++)
		err = attach_port(ports, &ports->all[i], error);
	err = err ?: nc_pins_add_maps(&ports->pins, ports->datapath, error);
	for (uint32_t i = 0; !err && i < ports->config->interfaces.count; i++)
		err = nc_pins_add_link(&ports->pins, ports->all[i].name, ports->all[i].link, error);
	if (!err)
		return 0;
	nc_for_each_port(port, ports)
		release_port(ports, port, true);
	if (splits)
		nc_splitter_remove(ports->config->port);
	nc_datapath_close(ports->datapath);
	return err;
}

static bool adopt(struct nc_ports *ports, const struct nc_port_survey *survey)
{
	struct nc_error reason;
	int err = nc_take_over(ports, *survey, &reason);

	if (!err)
		return true;
	if (err != -ENOENT)
		nc_log("rebuilding the pinned state: %s", reason.text);
	nc_for_each_port(port, ports)
		release_port(ports, port, false);
	nc_fanouts_close(ports->fanouts);
	nc_datapath_close(ports->datapath);
	return false;
}

int nc_ports_open(struct nc_ports *ports, struct nc_error *error)
{
	enum nc_xdp_mode mode = ports->config->mode;
	struct nc_port_survey survey = {
		.rated = ports->config->port_rates.count,
		.generic = nc_prefers_generic(ports->config),
	};
	struct nc_error reason;
	int err;

	ports->own_link = nc_own_link_name(ports->config->port);
	ports->count = MIN(ports->config->interfaces.count + 1, NC_MAX_PORTS);
	nc_for_each_port(port, ports) {
		struct nc_interface interface;

		port->number = port - ports->all;
		port->optional = port->number == ports->config->interfaces.count;
		port->name = port->optional ? ports->own_link.text
					    : ports->config->interfaces.names[port->number];
		if (port->optional)
			continue;
		err = nc_interface_read(&interface, port->name, error);
		if (err)
			return err;
		survey.mtu = MAX(survey.mtu, interface.mtu);
		survey.rated |= interface.has_speed;
	}
	err = nc_pins_open(&ports->pins, ports->config->pin_dir, error);
	ports->adopted = !err && adopt(ports, &survey);
	if (!err && !ports->adopted)
		err = open_in_mode(ports, &survey, error);
	if (err == -EOPNOTSUPP && mode == NC_MODE_AUTO) {
		nc_log("%s; falling back to generic mode", error->text);
		survey.generic = true;
		err = open_in_mode(ports, &survey, error);
	} else if (err == -EOPNOTSUPP && mode == NC_MODE_NATIVE) {
		reason = *error;
		nc_fail(error, -err, "%s, or set mode = generic", reason.text);
	}
	if (!err && ports->config->admission == NC_ADMIT_CAPC && !survey.rated)
		nc_log("admission = capc will keep nothing, as no port's rate is known; set port_rates");
	if (err)
		return err;
	nc_ports_refresh(ports);
	/* An earlier daemon's own link has the offloads that suited its mode. */
	if (!ports->adopted && if_nametoindex(ports->own_link.text))
		nc_ports_add_own_link(ports, NULL);
	return 0;
}

void nc_ports_close(struct nc_ports *ports)
{
	if (!ports->datapath)
		return;
	nc_event_free(ports->queue_timer);
	nc_event_free(ports->flush_timer);
	nc_for_each_port(port, ports)
		release_port(ports, port, false);
	nc_datapath_close(ports->datapath);
	nc_pins_close(&ports->pins);
}
