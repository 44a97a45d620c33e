#include "node/content_host.h"

#include <bpf/bpf.h>

#include "node/datapath/queues.h"
#include "node/log.h"
#include "node/privileges.h"

static struct nc_content_provider *provider_of(struct nc_content_host *host)
{
	return container_of(host, struct nc_content_provider, host);
}

static struct nc_datapath *datapath_of(struct nc_content_host *host)
{
	return provider_of(host)->datapath;
}

static void drop_privileges(void)
{
	if (!nc_privileges_drop_all())
		abort();
}

static bool is_local(struct nc_content_host *host, const struct nc_ip *ip)
{
	return nc_ports_is_local(provider_of(host)->ports, ip);
}

static uint64_t fastest_port_bits_per_s(struct nc_content_host *host)
{
	uint64_t bits_per_s = 0;

	nc_for_each_port(port, provider_of(host)->ports)
		bits_per_s = MAX(bits_per_s, port->bits_per_s);
	return bits_per_s;
}

static void set_nst_row(struct nc_content_host *host, const struct nc_nst_key *key,
			const struct nc_nst_row *row)
{
	int map = NC_MAP_FD(datapath_of(host), nst);

	if (row)
		bpf_map_update_elem(map, key, row, BPF_ANY);
	else
		bpf_map_delete_elem(map, key);
}

/* The largest IP packet that the daemon can send from @port. */
static uint32_t most_packet_bytes(struct nc_content_host *host, const struct nc_node_port *port)
{
	return MIN(port->interface.mtu,
		   datapath_of(host)->settings.payload_bytes + NC_OVERHEAD_BYTES);
}

static bool find_tap_hop(struct nc_content_host *host, const struct nc_address *asker, uint32_t mtu,
			 struct nc_tap_hop *hop)
{
	struct nc_ports *ports = provider_of(host)->ports;
	const struct nc_node_port *port;
	struct nc_next_hop next;

	if (nc_routes_find(provider_of(host)->routes, &(struct nc_peer){ .address = *asker },
			   &next))
		return false;
	hop->ifindex = next.ifindex;
	memcpy(hop->mac, next.mac, sizeof(hop->mac));
	port = nc_ports_find(ports, next.ifindex);
	return port && port->queues[0] && mtu <= most_packet_bytes(host, port);
}

static bool add_tap(struct nc_content_host *host, __be64 pull, const struct nc_ip *asker)
{
	struct nc_tap tap = { *asker };

	return !bpf_map_update_elem(NC_MAP_FD(datapath_of(host), taps), &pull, &tap, BPF_ANY);
}

static void delete_tap(struct nc_content_host *host, __be64 pull)
{
	bpf_map_delete_elem(NC_MAP_FD(datapath_of(host), taps), &pull);
}

/* Does what the kernel would have done to route the frame. */
static void forward_frame(struct nc_content_host *host, const struct nc_tap_hop *hop,
			  const uint8_t *frame, size_t bytes)
{
	struct nc_ports *ports = provider_of(host)->ports;
	struct nc_node_port *port = nc_ports_find(ports, hop->ifindex);
	uint8_t *copy = port && bytes <= ETH_HLEN + most_packet_bytes(host, port)
				? nc_queues_frame(ports, port)
				: NULL;
	struct iphdr ip;

	if (!copy)
		return;
	memcpy(copy, frame, bytes);
	memcpy(mempcpy(copy, hop->mac, ETH_ALEN), port->interface.mac, ETH_ALEN);
	if (frame[ETH_HLEN] >> 4 == 4) {
		memcpy(&ip, copy + ETH_HLEN, sizeof(ip));
		ip.ttl--;
		ip.check = nc_sum_fold((uint64_t)ip.check + htons(0x0100));
		memcpy(copy + ETH_HLEN, &ip, sizeof(ip));
	} else {
		copy[ETH_HLEN + offsetof(struct ipv6hdr, hop_limit)]--;
	}
	nc_queues_push(ports, port, bytes);
}

static const volatile struct nc_cache_chunk *chunks(struct nc_content_host *host, uint32_t *count)
{
	*count = datapath_of(host)->slots;
	return datapath_of(host)->chunks;
}

static struct nc_group_progress group_progress(struct nc_content_host *host, uint32_t group)
{
	const volatile struct nc_group_stats *stats = &datapath_of(host)->stats[group];
	const volatile struct nc_cache_quota *quota = &datapath_of(host)->quotas[group];

	return (struct nc_group_progress){ stats->odata_packets + stats->rdata_packets,
					   quota->open_slot };
}

static bool find_chunk(struct nc_content_host *host, const struct nc_chunk_key *key, uint32_t *slot)
{
	return !bpf_map_lookup_elem(NC_MAP_FD(datapath_of(host), cache_index), key, slot);
}

static bool read_packet(struct nc_content_host *host, uint32_t slot, const struct nc_chunk_key *key,
			unsigned int index, struct nc_datagram *datagram, void *payload)
{
	return nc_datapath_read_packet(datapath_of(host), slot, key, index, datagram, payload);
}

static const struct nc_content_ops ops = {
	.log = nc_log,
	.on_thread_start = drop_privileges,
	.is_local = is_local,
	.fastest_port_bits_per_s = fastest_port_bits_per_s,
	.set_nst_row = set_nst_row,
	.find_tap_hop = find_tap_hop,
	.add_tap = add_tap,
	.delete_tap = delete_tap,
	.forward_frame = forward_frame,
	.chunks = chunks,
	.group_progress = group_progress,
	.find_chunk = find_chunk,
	.read_packet = read_packet,
};

void nc_content_provider_configure(struct nc_content_provider *provider)
{
	static const uint32_t keep_depths[] = {
		[NC_KEEP_NONE] = 0,
		[NC_KEEP_ROOT] = 1,
		[NC_KEEP_ALL] = UINT32_MAX,
	};
	const struct nc_config *config = provider->config;

	provider->host.ops = &ops;
	provider->host.settings = (struct nc_content_settings){
		.store_bytes = config->store_bytes,
		.store_dir = config->store_dir,
		.block_memory = config->block_memory,
		.replacement = config->replacement,
		.placement = config->placement,
		.selection = config->selection,
		.placement_probability = config->placement_probability,
		.centrality = config->centrality ?: config->interfaces.count,
		.ers_judgements = config->ers_judgements,
		.keep_depth = keep_depths[config->keep_multicast],
		.migrates = config->migrate != NC_MIGRATE_NO,
		.migrates_off_peak_only = config->migrate == NC_MIGRATE_OFF_PEAK,
		.neighbours = config->neighbours.endpoints,
		.neighbour_count = config->neighbours.count,
		.migration_period_ns = config->migration_period_ns,
		.off_peak = config->off_peak,
		.purge_threshold = config->purge_threshold,
	};
}
