/*
 * The node's maps. Those with one entry here are sized by the daemon before it loads them. The XDP
 * programs and the tc program are compiled apart and then linked, so whatever both define is weak.
 */
#ifndef NC_BPF_TABLES_H
#define NC_BPF_TABLES_H

#include <linux/bpf.h>
#include <bpf/bpf_helpers.h>

#include "nearcast/frame.h"

#define UNUSED __attribute__((unused))

/* These keep the code for a usual copy together. */
#define LIKELY(condition)   __builtin_expect(!!(condition), 1)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)

#define TABLE(name, map_type, key_type, value_type, entries, flags) \
	struct {                                                    \
		__uint(type, BPF_MAP_TYPE_##map_type);              \
		__type(key, key_type);                              \
		__type(value, value_type);                          \
		__uint(max_entries, entries);                       \
		__uint(map_flags, flags);                           \
	} name __weak SEC(".maps")

TABLE(mnft, HASH, struct nc_gumsid, struct nc_mnft_entry, 1, 0);
TABLE(mnft_children, HASH, struct nc_child_key, struct nc_mnft_child, 1, 0);
TABLE(lan_children, HASH, struct nc_child_key, struct nc_mnft_child, 1, BPF_F_NO_PREALLOC);
TABLE(child_stripes, HASH, struct nc_child_key, struct nc_child_stripes, 1, BPF_F_NO_PREALLOC);
TABLE(stripe_parents, HASH, struct nc_stripe_key, struct nc_stripe_parent, 1, BPF_F_NO_PREALLOC);

/* LRU, so that entries past T_life give way even while no daemon sweeps them. */
TABLE(nack_table, LRU_HASH, struct nc_chunk_key, struct nc_nack_entry, 1, 0);
TABLE(nack_upstream, LRU_HASH, struct nc_chunk_key, struct nc_nack_upstream, 1, 0);

TABLE(cache_index, HASH, struct nc_chunk_key, __u32, 1, 0);
TABLE(cache_chunks, ARRAY, __u32, struct nc_cache_chunk, 1, BPF_F_MMAPABLE);
TABLE(cache_quota, ARRAY, __u32, struct nc_cache_quota, 1, BPF_F_MMAPABLE);
TABLE(cache_demand, ARRAY, __u32, struct nc_cache_demand, 1, BPF_F_MMAPABLE);
TABLE(cache_history, ARRAY, __u32, struct nc_chunk_trace, 1 << 16, 0);
TABLE(port_queues, ARRAY, __u32, struct nc_port_queue, NC_MAX_PORTS, BPF_F_MMAPABLE);
TABLE(gap_asks, ARRAY, __u32, struct nc_gap_asks, 1, 0);
TABLE(group_stats, ARRAY, __u32, struct nc_group_stats, 1, BPF_F_MMAPABLE);
TABLE(stripe_stats, ARRAY, __u32, struct nc_stripe_stats, 1, BPF_F_MMAPABLE);
TABLE(group_nacks, ARRAY, __u32, struct nc_group_nacks, 1, BPF_F_MMAPABLE);
TABLE(counters, PERCPU_ARRAY, __u32, struct nc_counters, 1, 0);
TABLE(batch_counters, PERCPU_ARRAY, __u32, struct nc_batch_counters, 1, 0);
TABLE(node, ARRAY, __u32, struct nc_node_state, 1, BPF_F_MMAPABLE);
TABLE(ports, HASH, __u32, struct nc_port, NC_MAX_PORTS, 0);
TABLE(port_hints, ARRAY, __u32, struct nc_port_hint, NC_PORT_HINTS, 0);
TABLE(taps, HASH, __be64, struct nc_tap, 1024, 0);
TABLE(nst, HASH, struct nc_nst_key, struct nc_nst_row, NC_NST_ROWS, 0);
TABLE(local_ips, HASH, struct nc_ip, __u32, 4096, BPF_F_NO_PREALLOC);

/* The kernel takes no BTF for these kinds of map, nor for values whose size is set at load. */
#define RAW_TABLE(name, map_type, key_bytes, value_bytes, entries, flags) \
	struct name##_map {                                               \
		__uint(type, BPF_MAP_TYPE_##map_type);                    \
		__uint(key_size, key_bytes);                              \
		__uint(value_size, value_bytes);                          \
		__uint(max_entries, entries);                             \
		__uint(map_flags, flags);                                 \
	} name __weak SEC(".maps")

RAW_TABLE(chunk_store, ARRAY, 4, 8, 1, BPF_F_MMAPABLE);
RAW_TABLE(cache_free, QUEUE, 0, 4, 1, 0);
RAW_TABLE(gap_jobs, RINGBUF, 0, 0, 1 << 19, 0);
RAW_TABLE(tapped_packets, RINGBUF, 0, 0, 1, 0);
RAW_TABLE(repair_sockets, XSKMAP, 4, 4, (NC_MAX_PORTS * NC_MAX_QUEUES), 0);
RAW_TABLE(port_devices, DEVMAP_HASH, 4, sizeof(struct bpf_devmap_val), NC_MAX_PORTS, 0);

/* Devmaps, each of which holds a port once for each child behind it. */
struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__type(key, __u32);
	__uint(max_entries, 1);
	__array(
		values, struct {
			__uint(type, BPF_MAP_TYPE_DEVMAP);
			__uint(key_size, 4);
			__uint(value_size, sizeof(struct bpf_devmap_val));
			__uint(max_entries, 1);
		});
} fanout __weak SEC(".maps");

/* No program uses these. They stay because the first release pinned them. */
struct copy_order {
	__u32 serial;
	__u32 place;
};

TABLE(copy_order, PERCPU_ARRAY, __u32, struct copy_order, NC_MAX_PORTS, 0);
TABLE(copy_serial, PERCPU_ARRAY, __u32, __u32, 1, 0);
TABLE(clone_mark, PERCPU_ARRAY, __u32, __u32, 1, 0);

/* Defined once, in node.bpf.c: its section is pinned as a map, whose size must not change. */
extern const volatile struct nc_datapath_settings settings;

/*
 * The kernel gives the memory of a hash's replaced or deleted row to the next row that is written,
 * under a program that may still be reading it. So the daemon adds one to this before each change
 * to the MNFT and one after it, and a program notes it before its first lookup. Each daemon
 * starts it at a random even number, so that one value stands for one state of the tables.
 */
__weak volatile __u64 mnft_writes;

/* It takes one change to free a row, and a second to write over it. */
NC_INLINE bool rows_are_intact(__u16 noted_writes)
{
	return (__u16)(mnft_writes - (noted_writes & ~1)) <= 2;
}

NC_INLINE void *entry_at(void *array, __u32 index)
{
	return bpf_map_lookup_elem(array, &index);
}

/* Returns NC_MAX_PORTS for an interface that is no port. */
NC_INLINE __u32 port_number(__u32 ifindex)
{
	struct nc_port_hint *hint = entry_at(&port_hints, ifindex % NC_PORT_HINTS);
	struct nc_port *port;

	if (LIKELY(hint && hint->ifindex == ifindex))
		return hint->number;
	port = entry_at(&ports, ifindex);
	return port ? port->number : NC_MAX_PORTS;
}

NC_INLINE struct nc_mnft_child *find_child(__u32 group, __u32 child)
{
	struct nc_child_key key = { .group = group, .child = child };

	return bpf_map_lookup_elem(&mnft_children, &key);
}

#endif
