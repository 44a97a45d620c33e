/* The loaded BPF programs and their maps. Nothing here attaches or pins. */
#ifndef NC_NODE_DATAPATH_DATAPATH_H
#define NC_NODE_DATAPATH_DATAPATH_H

#include <bpf/libbpf.h>

#include "setup/config.h"

/* Declared again outside a system header, so that static analysis sees that it may free. */
void bpf_object__destroy_skeleton(struct bpf_object_skeleton *s);

#include "node.skel.h"

#define NC_MAP_FD(datapath, name)     bpf_map__fd((datapath)->bpf->maps.name)
#define NC_PROGRAM_FD(datapath, name) bpf_program__fd((datapath)->bpf->progs.nearcast_##name)

struct nc_datapath {
	struct node_bpf *bpf;
	struct nc_datapath_settings settings;
	uint32_t slots;
	size_t stored_bytes; /* of one entry in the store */

	/* The maps that are mapped into memory. XDP writes them at any time. */
	struct nc_node_state *state;
	struct nc_group_stats *stats;
	struct nc_stripe_stats *stripes;
	struct nc_group_nacks *nacks;
	struct nc_cache_quota *quotas;
	struct nc_cache_demand *demands;
	struct nc_port_queue *queues;
	struct nc_cache_chunk *chunks;
	uint8_t *store;
};

/* What the programs must know of the ports before they are loaded. */
struct nc_port_survey {
	uint32_t mtu; /* the largest, which sets the size of a stored packet */
	bool rated;   /* one has a known rate, or may get one */
	bool generic;
	const char *pinned; /* a folder whose maps are to be used, or NULL */
};

int nc_datapath_load(struct nc_datapath *datapath, const struct nc_config *config,
		     const struct nc_port_survey *ports, struct nc_error *error);

/* Safe on a zeroed one and after a failed load. */
void nc_datapath_close(struct nc_datapath *datapath);

/* Sums the CPUs' counters. */
int nc_datapath_counters(const struct nc_datapath *datapath, struct nc_counters *sum);
int nc_datapath_batch_counters(const struct nc_datapath *datapath, struct nc_batch_counters *sum);

/* Sums a group's shards. */
struct nc_group_nacks nc_datapath_nacks(const struct nc_datapath *datapath, uint32_t group);
void nc_datapath_clear_stats(struct nc_datapath *datapath, uint32_t group);

/* Frees what these groups hold beyond their quotas. */
void nc_datapath_trim(struct nc_datapath *datapath, const uint32_t *groups, size_t count);

/* Frees at once what the group holds beyond its new quota. */
void nc_datapath_set_quota(struct nc_datapath *datapath, uint32_t group, uint32_t chunks);

/*
 * Change a row that says where packets go, unless it is so already, and let the programs know: the
 * kernel may put a new row where one of them is still reading an old one.
 */
int nc_datapath_write_row(struct nc_datapath *datapath, const struct bpf_map *map, const void *key,
			  const void *row);
void nc_datapath_delete_row(struct nc_datapath *datapath, const struct bpf_map *map,
			    const void *key);
#define NC_DELETE_ROW(datapath, name, key) \
	nc_datapath_delete_row(datapath, (datapath)->bpf->maps.name, key)
#define NC_WRITE_ROW(datapath, name, key, row) \
	nc_datapath_write_row(datapath, (datapath)->bpf->maps.name, key, row)

#define NC_MAP_KEY_BYTES 32

/*
 * Deletes the rows of a hash for which @keep returns false, or all if it is NULL. Returns how many
 * are left. The map's keys have at most NC_MAP_KEY_BYTES.
 */
unsigned int nc_map_filter(int map, bool (*keep)(void *owner, const void *key), void *owner);

int nc_datapath_set_port(struct nc_datapath *datapath, uint32_t ifindex,
			 const struct nc_port *port);
void nc_datapath_drop_port(struct nc_datapath *datapath, uint32_t ifindex);

/* Sizes a port's virtual queue for full frames of @mtu. A rate of 0 turns it off. */
void nc_datapath_set_rate(struct nc_datapath *datapath, uint32_t port,
			  const struct nc_port_rate *rate, uint32_t mtu);

void nc_datapath_set_repair_rate(struct nc_datapath *datapath, uint64_t bits_per_s);

/* Deletes the NACK table's rows that are past T_life. */
void nc_datapath_sweep(struct nc_datapath *datapath, uint64_t now_ns);

/* Copies a packet from the store, or returns false if @slot no longer holds it. */
bool nc_datapath_read_packet(struct nc_datapath *datapath, uint32_t slot,
			     const struct nc_chunk_key *key, unsigned int index,
			     struct nc_datagram *datagram, void *payload);

#endif
