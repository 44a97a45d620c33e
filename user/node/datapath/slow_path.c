#include "node/datapath/slow_path.h"

#include <errno.h>

#include "node/counters.h"
#include "node/datapath/attach.h"
#include "node/log.h"

#define LINK_RETRY_NS NC_SEC
#define XSK_RETRY_NS  (20 * NC_MS) /* an earlier daemon's socket holds the queue for a moment */

/* Spaces out tries that may fail, since any packet can cause one. */
static bool may_try(uint64_t *tried_ns, uint64_t interval_ns)
{
	uint64_t now_ns = nc_now_ns();

	if (*tried_ns && now_ns < *tried_ns + interval_ns)
		return false;
	*tried_ns = now_ns;
	return true;
}

struct nc_node_port *nc_slow_path_port(struct nc_slow_path *path)
{
	struct nc_node_port *port = &path->ports->all[path->ports->count - 1];
	struct nc_error error;

	if (path->ifindex && path->ifindex == port->interface.ifindex)
		return port;
	if (!may_try(&path->link_tried_ns, LINK_RETRY_NS))
		return NULL;
	nc_slow_path_close(path);
	nc_ports_add_own_link(path->ports, NULL);
	if (!port->optional || !port->interface.ifindex)
		return NULL;
	if (nc_attach_tunnel_filter(path->ports->datapath,
				    nc_own_link_host_name(path->ports->config->port).text,
				    &error)) {
		nc_log("%s", error.text);
		return NULL;
	}
	path->ifindex = port->interface.ifindex;
	return port;
}

uint32_t nc_slow_path_tunnel_to(struct nc_slow_path *path, const struct nc_neighbour *neighbour)
{
	const struct nc_node_port *port = nc_ports_find(path->ports, neighbour->ifindex);

	/* The own host is on that port too, with a link-local address. */
	return port && port->optional && !nc_ip_scope(&neighbour->ip)
		       ? nc_macs_tunnel(&neighbour->macs)
		       : 0;
}

static uint8_t *next_frame(struct nc_slow_path *path)
{
	struct nc_error error;
	int err = 0;

	if (!nc_slow_path_port(path))
		return NULL;
	if (!path->xsk && may_try(&path->xsk_tried_ns, XSK_RETRY_NS))
		err = nc_xsk_open(&path->xsk, nc_own_link_host_name(path->ports->config->port).text,
				  0,
				  NC_HEADERS_IPV6 + path->ports->datapath->settings.payload_bytes,
				  &(bool){ false }, &error);
	if (err && err != -EBUSY)
		nc_log("%s", error.text);
	return path->xsk ? nc_xsk_next_frame(path->xsk) : NULL;
}

void nc_slow_path_push(struct nc_slow_path *path, const struct nc_peer *from,
		       const struct iovec *datagram)
{
	size_t payload_bytes = datagram->iov_len - sizeof(struct nc_hdr);
	struct nc_datagram described = { .payload_bytes = payload_bytes };
	bool ipv4 = nc_ip_is_v4(&from->address.ip);
	size_t headers_bytes = ipv4 ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6;
	/* Not the port's MAC address, so that the kernel drops whatever XDP passes on again. */
	struct nc_neighbour self = {
		.ip = from->local,
		.local_ip = from->address.ip,
		.udp_port = path->ports->datapath->settings.udp_port,
		.local_udp_port = from->address.port,
		.macs = { .next_hop = { 0x02 }, .local = { 0x02 } },
	};
	uint8_t *frame;

	memcpy(&described.hdr, datagram->iov_base, sizeof(described.hdr));
	if (payload_bytes > path->ports->datapath->settings.payload_bytes) {
		path->ports->counters->control_malformed++;
		return;
	}
	frame = next_frame(path);
	if (!frame) {
		path->ports->counters->transmit_failures++;
		return;
	}
	self.token = described.hdr.token;
	nc_frame_write(frame, ipv4, &self, &described);
	/* With no UDP checksum, XDP sums the payload. */
	memset(frame + headers_bytes - sizeof(struct nc_hdr) - sizeof(__sum16), 0, sizeof(__sum16));
	memcpy(frame + headers_bytes, (const uint8_t *)datagram->iov_base + sizeof(struct nc_hdr),
	       payload_bytes);
	nc_xsk_push(path->xsk, headers_bytes + payload_bytes);
	path->ports->counters->slow_path_packets++;
}

void nc_slow_path_flush(struct nc_slow_path *path)
{
	if (path->xsk)
		nc_xsk_flush(path->xsk);
}

void nc_slow_path_close(struct nc_slow_path *path)
{
	if (path->xsk)
		nc_xsk_close(path->xsk);
	path->xsk = NULL;
	path->ifindex = 0;
}
