#include "node/datapath/datapath.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <inttypes.h>
#include <sys/mman.h>
#include <unistd.h>

#include "crypto/random.h"
#include "util/units.h"

#define SWEEP_BATCH  1024
#define TAPPED_BYTES (4U << 20) /* what passes in 3 ms at 10 Gbit/s */
/* Per-CPU counts are summed each period, so beyond this number CPUs share them. */
#define MOST_SHARDS 16
#define TRIM_GROUPS 512
#define TRIM_TRIES  64 /* in a row without progress, while another CPU holds the lock */

static uint64_t available_memory(void)
{
	FILE *file = fopen("/proc/meminfo", "re");
	uint64_t bytes = UINT64_MAX;
	char line[128];

	while (file && fgets(line, sizeof(line), file)) {
		if (!strncmp(line, "MemAvailable:", 13))
			bytes = strtoull(line + 13, NULL, 10) * 1024;
	}
	if (file)
		fclose(file);
	return bytes;
}

static int size_cache(struct nc_datapath *datapath, const struct nc_config *config, bool fresh,
		      struct nc_error *error)
{
	const char *key = config->cache_chunks ? "cache_chunks" : "cache";
	uint64_t slot_bytes = datapath->stored_bytes * config->chunk_packets;
	uint64_t slots = config->cache_chunks ?: config->cache_bytes / slot_bytes;
	uint64_t available = fresh ? available_memory() : UINT64_MAX;

	if (config->admission == NC_ADMIT_NONE)
		return 0;
	if (slots > available / slot_bytes || slots * config->chunk_packets > INT32_MAX)
		return nc_fail(error, ENOMEM, "%s: memory cannot hold %s; %s is available", key,
			       nc_format_size(slots * slot_bytes).text,
			       nc_format_size(available).text);
	if (!slots && config->cache_bytes)
		return nc_fail(error, EINVAL, "cache: one chunk takes %s; write 0 for no cache",
			       nc_format_size(slot_bytes).text);
	datapath->slots = slots;
	return 0;
}

static int size_maps(struct nc_datapath *datapath, const struct nc_config *config)
{
	const struct node_bpf *bpf = datapath->bpf;
	uint32_t slots = MAX(datapath->slots, 1);
	const struct {
		struct bpf_map *map;
		uint32_t entries;
	} sizes[] = {
		{ bpf->maps.mnft, config->max_groups },
		{ bpf->maps.fanout, 2 * config->max_groups + 2 },
		{ bpf->maps.group_stats, config->max_groups },
		{ bpf->maps.stripe_stats, config->max_groups * NC_STRIPES },
		{ bpf->maps.stripe_parents, config->max_groups * NC_STRIPES },
		{ bpf->maps.group_nacks, config->max_groups * datapath->settings.stripes },
		{ bpf->maps.cache_quota, config->max_groups },
		{ bpf->maps.cache_demand, config->max_groups },
		{ bpf->maps.gap_asks, config->max_groups },
		{ bpf->maps.mnft_children, config->max_children },
		{ bpf->maps.lan_children, 2 * config->max_children },
		{ bpf->maps.child_stripes, 2 * config->max_children },
		{ bpf->maps.nack_table, config->max_nack_entries },
		{ bpf->maps.nack_upstream, config->max_nack_entries },
		{ bpf->maps.cache_index, slots },
		{ bpf->maps.cache_chunks, slots },
		{ bpf->maps.cache_free, slots },
		{ bpf->maps.tapped_packets, TAPPED_BYTES },
		{ bpf->maps.chunk_store, slots * config->chunk_packets },
	};
	int err = bpf_map__set_value_size(bpf->maps.chunk_store, datapath->stored_bytes);

	for (size_t i = 0; !err && i < ARRAY_SIZE(sizes); i++)
		err = bpf_map__set_max_entries(sizes[i].map, sizes[i].entries);
	return err;
}

/* The first release pinned none of these maps. Empty ones give its behaviour. */
static bool is_new(const struct nc_datapath *datapath, const struct bpf_map *map)
{
	const typeof(datapath->bpf->maps) *maps = &datapath->bpf->maps;

	return map == maps->child_stripes || map == maps->stripe_parents ||
	       map == maps->stripe_stats || map == maps->tapped_packets ||
	       map == maps->egress_state || map == maps->batch_counters || map == maps->tc_frame ||
	       map == maps->splitting;
}

static int reuse_maps(struct nc_datapath *datapath, const char *folder, struct nc_error *error)
{
	char path[PATH_MAX];
	struct bpf_map *map;

	bpf_object__for_each_map(map, datapath->bpf->obj) {
		struct bpf_map_info info = {};
		bool fits;
		int fd;

		if (bpf_map__is_internal(map))
			continue;
		snprintf(path, sizeof(path), "%s/%s", folder, bpf_map__name(map));
		fd = bpf_obj_get(path);
		if (fd < 0 && is_new(datapath, map))
			continue;
		fits = fd >= 0 && !bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){ sizeof(info) }) &&
		       info.type == bpf_map__type(map) && info.key_size == bpf_map__key_size(map) &&
		       info.value_size == bpf_map__value_size(map) &&
		       info.max_entries == bpf_map__max_entries(map) && !bpf_map__reuse_fd(map, fd);
		if (fd >= 0)
			close(fd);
		if (!fits)
			return nc_fail(error, ESTALE, "%s is missing, or of another size",
				       bpf_map__name(map));
	}
	return 0;
}

static size_t mapped_bytes(const struct bpf_map *map)
{
	return roundup((size_t)bpf_map__value_size(map), 8) * bpf_map__max_entries(map);
}

static void *map_memory(const struct bpf_map *map)
{
	void *memory = mmap(NULL, mapped_bytes(map), PROT_READ | PROT_WRITE, MAP_SHARED,
			    bpf_map__fd(map), 0);

	return memory == MAP_FAILED ? NULL : memory;
}

static int prepare_maps(struct nc_datapath *datapath, bool fresh, struct nc_error *error)
{
	const struct node_bpf *bpf = datapath->bpf;

	datapath->state = map_memory(bpf->maps.node);
	datapath->stats = map_memory(bpf->maps.group_stats);
	datapath->stripes = map_memory(bpf->maps.stripe_stats);
	datapath->nacks = map_memory(bpf->maps.group_nacks);
	datapath->quotas = map_memory(bpf->maps.cache_quota);
	datapath->demands = map_memory(bpf->maps.cache_demand);
	datapath->queues = map_memory(bpf->maps.port_queues);
	datapath->chunks = map_memory(bpf->maps.cache_chunks);
	datapath->store = map_memory(bpf->maps.chunk_store);
	if (!datapath->state || !datapath->stats || !datapath->quotas || !datapath->chunks ||
	    !datapath->store || !datapath->demands || !datapath->queues || !datapath->nacks ||
	    !datapath->stripes)
		return nc_fail_errno(error, "cannot map the cache into memory");
	datapath->state->layout_version = NC_LAYOUT_VERSION;
	datapath->state->udp_port = ntohs(datapath->settings.udp_port);
	datapath->state->generic = datapath->settings.generic;
	datapath->state->chunk_packets = datapath->settings.chunk_packets;
	for (uint32_t slot = 0; fresh && slot < datapath->slots; slot++) {
		if (bpf_map_update_elem(NC_MAP_FD(datapath, cache_free), NULL, &slot, 0))
			return nc_fail_errno(error, "cannot list the cache's free slots");
	}
	return 0;
}

static uint32_t admission_parameter(const struct nc_config *config)
{
	if (config->admission == NC_ADMIT_PROBCACHE)
		return config->probcache_times_in;
	return NC_ONE * (config->admission == NC_ADMIT_CAPC ? config->capc_threshold
							    : config->admission_probability);
}

static uint32_t count_shards(void)
{
	int shards = 1;

	while (shards < MIN(libbpf_num_possible_cpus(), MOST_SHARDS))
		shards *= 2;
	return shards;
}

int nc_datapath_load(struct nc_datapath *datapath, const struct nc_config *config,
		     const struct nc_port_survey *ports, struct nc_error *error)
{
	uint32_t payload_bytes = CLAMP(ports->mtu, 576, NC_MAX_MTU) - NC_OVERHEAD_BYTES;
	bool queues = ports->rated &&
		      (config->admission == NC_ADMIT_AUTO || config->admission == NC_ADMIT_CAPC ||
		       (config->pace_repairs && config->admission != NC_ADMIT_NONE));
	int err;

	*datapath = (struct nc_datapath){
		.settings = {
			.aggregation_ns = config->aggregation_ns,
			.chunk_packets = config->chunk_packets,
			.payload_bytes = payload_bytes,
			.udp_port = htons(config->port),
			.generic = ports->generic,
			.admission = config->admission,
			.admission_parameter = admission_parameter(config),
			.rated_ports = queues ? config->interfaces.count : 0,
			.max_groups = config->max_groups,
			.stripes = count_shards(),
			.has_store = config->store_bytes != 0,
			.partial_hits = config->partial_hits,
			.repair_fill = config->repair_fill,
		},
		.stored_bytes = roundup(sizeof(struct nc_stored_packet) + payload_bytes, 64),
	};
	err = size_cache(datapath, config, !ports->pinned, error);
	if (err)
		return err;
	/*
	 * Gaps are asked for only if the cache can keep the repair. It would otherwise be dropped,
	 * and asked for again.
	 */
	datapath->settings.ask_gaps = config->ask_gaps && config->repair_fill && datapath->slots;
	datapath->bpf = node_bpf__open();
	if (!datapath->bpf)
		return nc_fail_errno(error, "cannot open the BPF programs");
	datapath->bpf->rodata->settings = datapath->settings;
	datapath->bpf->bss->mnft_writes = nc_random_id() << 1;
	bpf_program__set_autoload(datapath->bpf->progs.nearcast_ingress, !ports->generic);
	bpf_program__set_autoload(datapath->bpf->progs.nearcast_tc, ports->generic);
	err = size_maps(datapath, config);
	if (!err && ports->pinned && reuse_maps(datapath, ports->pinned, error))
		return -ESTALE;
	err = err ?: node_bpf__load(datapath->bpf);
	if (err)
		return nc_fail(error, -err, "cannot load the BPF programs: %s; a node needs %s",
			       strerror(-err), err == -EPERM ? "root" : "Linux 6.1 or later");
	return prepare_maps(datapath, !ports->pinned, error);
}

static void unmap(void *memory, const struct bpf_map *map)
{
	if (memory)
		munmap(memory, mapped_bytes(map));
}

void nc_datapath_close(struct nc_datapath *datapath)
{
	struct node_bpf *bpf = datapath->bpf;

	if (!bpf)
		return;
	unmap(datapath->state, bpf->maps.node);
	unmap(datapath->stats, bpf->maps.group_stats);
	unmap(datapath->stripes, bpf->maps.stripe_stats);
	unmap(datapath->nacks, bpf->maps.group_nacks);
	unmap(datapath->quotas, bpf->maps.cache_quota);
	unmap(datapath->demands, bpf->maps.cache_demand);
	unmap(datapath->queues, bpf->maps.port_queues);
	unmap(datapath->chunks, bpf->maps.cache_chunks);
	unmap(datapath->store, bpf->maps.chunk_store);
	node_bpf__destroy(bpf);
	*datapath = (struct nc_datapath){};
}

/* For a per-CPU map whose one value is a struct of counters. */
static int sum_counters(const struct bpf_map *map, __u64 *sums)
{
	size_t count = bpf_map__value_size(map) / sizeof(*sums);
	int cpus = libbpf_num_possible_cpus(), err;
	__u64 *each = cpus > 0 ? calloc(cpus * count, sizeof(*each)) : NULL;

	memset(sums, 0, count * sizeof(*sums));
	if (!each)
		return -ENOMEM;
	err = bpf_map_lookup_elem(bpf_map__fd(map), &(uint32_t){ 0 }, each);
	for (size_t i = 0; i < cpus * count; i++)
		sums[i % count] += each[i];
	free(each);
	return err;
}

int nc_datapath_counters(const struct nc_datapath *datapath, struct nc_counters *sum)
{
	return sum_counters(datapath->bpf->maps.counters, (__u64 *)sum);
}

int nc_datapath_batch_counters(const struct nc_datapath *datapath, struct nc_batch_counters *sum)
{
	return sum_counters(datapath->bpf->maps.batch_counters, (__u64 *)sum);
}

struct nc_group_nacks nc_datapath_nacks(const struct nc_datapath *datapath, uint32_t group)
{
	const volatile struct nc_group_nacks *part = &datapath->nacks[group];
	struct nc_group_nacks sum = {};

	for (size_t i = 0; i < datapath->settings.stripes; i++) {
		size_t at = i * datapath->settings.max_groups;

		sum.nacks += part[at].nacks;
		sum.nack_hits += part[at].nack_hits;
		sum.nacks_upstream += part[at].nacks_upstream;
	}
	return sum;
}

void nc_datapath_clear_stats(struct nc_datapath *datapath, uint32_t group)
{
	datapath->stats[group] = (struct nc_group_stats){};
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		datapath->stripes[group * NC_STRIPES + stripe] = (struct nc_stripe_stats){};
	for (size_t i = 0; i < datapath->settings.stripes; i++)
		datapath->nacks[i * datapath->settings.max_groups + group] =
			(struct nc_group_nacks){};
}

void nc_datapath_trim(struct nc_datapath *datapath, const uint32_t *groups, size_t count)
{
	for (unsigned int tries = 0; count && tries < TRIM_TRIES;) {
		const volatile struct nc_cache_quota *first = &datapath->quotas[*groups];
		uint32_t packet[TRIM_GROUPS + ETH_ZLEN / 4], held = first->held_chunks;
		size_t bytes = MIN(count, TRIM_GROUPS) * sizeof(*groups);
		LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = packet,
			    .data_size_in = bytes + ETH_ZLEN);

		/* A number that is no group's ends the list, and pads it to a frame's size. */
		memset(mempcpy(packet, groups, bytes), 0xff, ETH_ZLEN);
		if (bpf_prog_test_run_opts(NC_PROGRAM_FD(datapath, trim), &run))
			return;
		tries = run.retval || first->held_chunks < held ? 0 : tries + 1;
		groups += run.retval;
		count -= run.retval;
	}
}

void nc_datapath_set_quota(struct nc_datapath *datapath, uint32_t group, uint32_t chunks)
{
	volatile struct nc_cache_quota *quota = &datapath->quotas[group];

	quota->quota_chunks = chunks;
	nc_datapath_trim(datapath, &group, quota->held_chunks > chunks);
}

static void count_edge_of_write(struct nc_datapath *datapath)
{
	__atomic_add_fetch(&datapath->bpf->bss->mnft_writes, 1, __ATOMIC_SEQ_CST);
}

int nc_datapath_write_row(struct nc_datapath *datapath, const struct bpf_map *map, const void *key,
			  const void *row)
{
	struct nc_mnft_entry present; /* the largest of the rows */
	int err;

	if (!bpf_map_lookup_elem(bpf_map__fd(map), key, &present) &&
	    !memcmp(&present, row, bpf_map__value_size(map)))
		return 0;
	count_edge_of_write(datapath);
	err = bpf_map_update_elem(bpf_map__fd(map), key, row, BPF_ANY);
	count_edge_of_write(datapath);
	return err;
}

void nc_datapath_delete_row(struct nc_datapath *datapath, const struct bpf_map *map,
			    const void *key)
{
	struct nc_mnft_entry present;

	if (bpf_map_lookup_elem(bpf_map__fd(map), key, &present))
		return;
	count_edge_of_write(datapath);
	bpf_map_delete_elem(bpf_map__fd(map), key);
	count_edge_of_write(datapath);
}

int nc_datapath_set_port(struct nc_datapath *datapath, uint32_t ifindex, const struct nc_port *port)
{
	struct nc_port_hint hint = { ifindex, port->number }, taken = {};
	uint32_t place = ifindex % NC_PORT_HINTS;

	/* A hint is never overwritten, as XDP could read half of the change. */
	bpf_map_lookup_elem(NC_MAP_FD(datapath, port_hints), &place, &taken);
	if (!taken.ifindex && !port->first_queue)
		bpf_map_update_elem(NC_MAP_FD(datapath, port_hints), &place, &hint, BPF_ANY);
	return NC_WRITE_ROW(datapath, ports, &ifindex, port);
}

void nc_datapath_drop_port(struct nc_datapath *datapath, uint32_t ifindex)
{
	bpf_map_update_elem(NC_MAP_FD(datapath, port_hints), &(uint32_t){ ifindex % NC_PORT_HINTS },
			    &(struct nc_port_hint){}, BPF_ANY);
	NC_DELETE_ROW(datapath, ports, &ifindex);
	bpf_map_delete_elem(NC_MAP_FD(datapath, port_devices), &ifindex);
}

void nc_datapath_set_rate(struct nc_datapath *datapath, uint32_t port,
			  const struct nc_port_rate *rate, uint32_t mtu)
{
	struct nc_port_queue *queue = &datapath->queues[port];
	bool used = datapath->settings.rated_ports && rate->bits_per_s;

	queue->ps_per_byte = used ? MAX(8000 * NC_SEC / rate->bits_per_s, 1) : 0;
	queue->full_ns = queue->ps_per_byte * (ETH_HLEN + mtu) / 1000 * rate->queue_packets;
}

void nc_datapath_set_repair_rate(struct nc_datapath *datapath, uint64_t bits_per_s)
{
	datapath->state->repair_packets_per_s = MIN(
		bits_per_s / 8 / (datapath->settings.payload_bytes + NC_OVERHEAD_BYTES), INT32_MAX);
}

/* Both tables' values start as struct nc_nack_entry does. */
static void sweep_table(const struct bpf_map *map, uint64_t now_ns)
{
	static struct nc_nack_upstream values[SWEEP_BATCH];
	static struct nc_chunk_key keys[SWEEP_BATCH];
	uint32_t bucket = 0, count;
	int err = 0;

	for (void *from = NULL; !err; from = &bucket) {
		count = SWEEP_BATCH;
		err = bpf_map_lookup_batch(bpf_map__fd(map), from, &bucket, keys, values, &count,
					   NULL);
		for (size_t i = 0; (!err || err == -ENOENT) && i < count; i++) {
			const struct nc_nack_entry *row =
				(void *)((char *)values + i * bpf_map__value_size(map));

			if (row->expires_ns <= now_ns)
				bpf_map_delete_elem(bpf_map__fd(map), &keys[i]);
		}
	}
}

void nc_datapath_sweep(struct nc_datapath *datapath, uint64_t now_ns)
{
	_Static_assert(offsetof(struct nc_nack_entry, expires_ns) ==
			       offsetof(struct nc_nack_upstream, expires_ns),
		       "sweep_table() reads both");

	sweep_table(datapath->bpf->maps.nack_table, now_ns);
	sweep_table(datapath->bpf->maps.nack_upstream, now_ns);
}

bool nc_datapath_read_packet(struct nc_datapath *datapath, uint32_t slot,
			     const struct nc_chunk_key *key, unsigned int index,
			     struct nc_datagram *datagram, void *payload)
{
	const struct nc_datapath_settings *settings = &datapath->settings;
	const struct nc_stored_packet *stored;
	const struct nc_hdr *hdr = &datagram->hdr;
	struct nc_cache_chunk *chunk;
	uint32_t version;

	if (slot >= datapath->slots || index >= settings->chunk_packets)
		return false;
	stored = (void *)(datapath->store + ((size_t)slot * settings->chunk_packets + index) *
						    datapath->stored_bytes);
	/* The next is mostly wanted too, and another core has written it. */
	for (size_t at = 0; index + 1 < settings->chunk_packets && at < datapath->stored_bytes;
	     at += 64)
		__builtin_prefetch((const uint8_t *)stored + datapath->stored_bytes + at);
	version = __atomic_load_n(&stored->version, __ATOMIC_ACQUIRE);
	datagram->hdr = stored->hdr;
	datagram->payload_sum = stored->payload_sum;
	datagram->payload_bytes = stored->payload_bytes;
	memcpy(payload, stored->payload, MIN(datagram->payload_bytes, settings->payload_bytes));
	__atomic_thread_fence(__ATOMIC_ACQUIRE);
	if (version & 1 || version != __atomic_load_n(&stored->version, __ATOMIC_RELAXED))
		return false;
	if (hdr->magic == NC_MAGIC && hdr->index == index && be64toh(hdr->chunk) == key->chunk &&
	    be64toh(hdr->transfer) == key->transfer)
		return true;

	/*
	 * A write that raced with an eviction can set the bit of a packet that is not there. It is
	 * cleared, or every NACK for that packet would hit the cache and get no repair.
	 */
	chunk = &datapath->chunks[slot];
	if (chunk->key.chunk == key->chunk && chunk->key.transfer == key->transfer)
		__atomic_fetch_and(&chunk->have, ~(1ULL << index), __ATOMIC_RELAXED);
	return false;
}

unsigned int nc_map_filter(int map, bool (*keep)(void *owner, const void *key), void *owner)
{
	uint64_t key[NC_MAP_KEY_BYTES / 8], next[NC_MAP_KEY_BYTES / 8];
	unsigned int left = 0;

	for (bool more = !bpf_map_get_next_key(map, NULL, next); more;) {
		memcpy(key, next, sizeof(key));
		more = !bpf_map_get_next_key(map, key, next);
		if (keep && keep(owner, key))
			left++;
		else
			bpf_map_delete_elem(map, key);
	}
	return left;
}
