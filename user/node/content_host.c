#include "node/content_host.h"

#include <bpf/bpf.h>
#include <errno.h>

#include "node/datapath/datapath.h"
#include "node/log.h"
#include "node/privileges.h"

#define TAPPED_INTERVAL_NS NC_MS
#define TAPPED_BATCH	   512 /* between turns of the loop, so that repairs do not wait */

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

static uint32_t port_towards(struct nc_content_host *host, const struct nc_peer *peer)
{
	struct nc_next_hop hop = {};
	int err;

	if (is_local(host, &peer->address.ip) || nc_ip_scope(&peer->address.ip))
		return 0;
	err = nc_routes_find(provider_of(host)->routes, peer, &hop);
	return !err || err == -EAGAIN ? hop.ifindex : 0;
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

/* A result below 0 ends ring_buffer__consume(), after this record. */
static int on_tapped(void *context, void *record, size_t bytes UNUSED)
{
	struct nc_content_provider *provider = context;
	const struct nc_tapped_packet *packet = record;

	nc_content_on_tapped(*provider->content, &packet->hdr, packet->payload,
			     packet->payload_bytes);
	return ++provider->tapped_count < TAPPED_BATCH ? 0 : -EAGAIN;
}

/*
 * While packets keep coming, they are taken at intervals. The kernel signals only a ring that was
 * empty, so XDP then pays for one signal in each interval, and not for one with each packet.
 */
static void take_tapped(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_content_provider *provider = context;

	provider->tapped_count = 0;
	ring_buffer__consume(provider->tapped);
	if (!provider->tapped_count) {
		event_add(provider->tapped_readable, NULL);
		return;
	}
	nc_timer_set(provider->tapped_timer,
		     provider->tapped_count < TAPPED_BATCH ? TAPPED_INTERVAL_NS : 0);
}

/* This waits for the first tap, as named content is opened before the maps are there. */
static bool open_tapped(struct nc_content_provider *provider)
{
	int ring = NC_MAP_FD(provider->datapath, tapped_packets);
	struct event_base *events = provider->host.events;

	provider->tapped = ring_buffer__new(ring, on_tapped, provider, NULL);
	provider->tapped_readable = event_new(events, ring, EV_READ, take_tapped, provider);
	provider->tapped_timer = evtimer_new(events, take_tapped, provider);
	if (provider->tapped && provider->tapped_readable && provider->tapped_timer &&
	    !event_add(provider->tapped_readable, NULL))
		return true;
	nc_content_provider_close(provider);
	return false;
}

void nc_content_provider_close(struct nc_content_provider *provider)
{
	nc_event_free(provider->tapped_readable);
	nc_event_free(provider->tapped_timer);
	ring_buffer__free(provider->tapped);
	provider->tapped_readable = provider->tapped_timer = NULL;
	provider->tapped = NULL;
}

static bool add_tap(struct nc_content_host *host, __be64 pull, const struct nc_ip *asker,
		    uint32_t mtu)
{
	struct nc_content_provider *provider = provider_of(host);
	struct nc_tap tap = { *asker };

	return mtu <= provider->datapath->settings.payload_bytes + NC_OVERHEAD_BYTES &&
	       (provider->tapped || open_tapped(provider)) &&
	       !bpf_map_update_elem(NC_MAP_FD(provider->datapath, taps), &pull, &tap, BPF_ANY);
}

static void delete_tap(struct nc_content_host *host, __be64 pull)
{
	bpf_map_delete_elem(NC_MAP_FD(datapath_of(host), taps), &pull);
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
	.port_towards = port_towards,
	.fastest_port_bits_per_s = fastest_port_bits_per_s,
	.set_nst_row = set_nst_row,
	.add_tap = add_tap,
	.delete_tap = delete_tap,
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
