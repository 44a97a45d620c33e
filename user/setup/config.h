/* nearcastd's settings. config.c declares each once, with its default and its help. */
#ifndef NC_SETUP_CONFIG_H
#define NC_SETUP_CONFIG_H

#include <limits.h>
#include <stdio.h>

#include "policy/admission.h"
#include "policy/allocation.h"
#include "policy/placement.h"
#include "policy/replacement.h"
#include "policy/rmbcc.h"
#include "policy/selection.h"
#include "wire/endpoint.h"
#include "crypto/keyring.h"
#include "crypto/publishers.h"

#define NC_MAX_NEIGHBOURS    256
#define NC_IFNAME_BYTES	     16
#define NC_MAX_QUEUE_PACKETS 1000000

enum nc_xdp_mode {
	NC_MODE_AUTO,
	NC_MODE_NATIVE,
	NC_MODE_GENERIC,
};

enum nc_migrate_mode {
	NC_MIGRATE_NO,
	NC_MIGRATE_YES,
	NC_MIGRATE_OFF_PEAK,
};

enum nc_keep_mode {
	NC_KEEP_NONE,
	NC_KEEP_ROOT,
	NC_KEEP_ALL,
};

struct nc_endpoints {
	struct nc_endpoint endpoints[NC_MAX_NEIGHBOURS];
	unsigned int count;
};

struct nc_interfaces {
	char names[NC_MAX_PORTS][NC_IFNAME_BYTES];
	unsigned int count;
};

struct nc_port_rate {
	char name[NC_IFNAME_BYTES];
	uint64_t bits_per_s;
	uint64_t queue_packets; /* or 0 for `queue_max` */
};

struct nc_port_rates {
	struct nc_port_rate ports[NC_MAX_PORTS];
	unsigned int count;
};

struct nc_config {
	struct nc_interfaces interfaces;
	char key_file[PATH_MAX / 2];
	uint64_t open;
	char publishers[PATH_MAX / 2];
	struct nc_endpoint resolver;
	struct nc_endpoint address;
	struct nc_endpoint enrs;
	char redis[1024];
	char redis_master[128];
	char redis_user[128];
	char redis_password_file[PATH_MAX / 2];
	char domain[64];
	char pin_dir[PATH_MAX / 2];
	uint64_t port;
	struct nc_endpoint metrics; /* zeros for none; a port alone for every address */
	uint64_t mode;
	uint64_t zero_copy;
	uint64_t lan_receivers, relay;
	uint64_t cache_bytes;
	uint64_t cache_chunks;
	uint64_t chunk_packets;
	uint64_t admission;
	double capc_threshold;
	double admission_probability;
	uint64_t probcache_times_in;
	struct nc_port_rates port_rates;
	uint64_t queue_max;
	uint64_t allocation;
	struct nc_dcam_weights dcam_weights;
	double dcam_theta;
	uint64_t dcam_period_ns;
	uint64_t partial_hits, repair_fill, ask_gaps, pace_repairs;
	uint64_t aggregation_ns;
	uint64_t life_ns;
	uint64_t store_bytes;
	char store_dir[PATH_MAX / 2];
	uint64_t block_memory;
	uint64_t replacement, placement, selection;
	double placement_probability;
	uint64_t centrality;
	double ers_judgements[3];
	uint64_t keep_multicast;
	uint64_t migrate;
	struct nc_endpoints neighbours;
	uint64_t migration_period_ns;
	struct nc_off_peak off_peak;
	double purge_threshold;
	uint64_t repair_bits_per_s;
	uint64_t max_sessions;
	uint64_t max_groups;
	uint64_t max_children;
	uint64_t max_nack_entries;
	uint64_t max_name_leases;
	uint64_t max_directory_entries;
};

extern const char *const nc_admission_names[]; /* in the order of enum nc_admission */

void nc_config_defaults(struct nc_config *config);

/* Host names are left unresolved. */
int nc_config_load(struct nc_config *config, const char *path, struct nc_error *error);

/* Visits every setting that is an address, and each item of those that are lists of them. */
int nc_config_each_endpoint(struct nc_config *config, nc_endpoint_fn *visit, void *owner);

/* Fails unless it names a good key file, or says that the node is open. */
int nc_config_load_keys(const struct nc_config *config, struct nc_keyring *ring,
			struct nc_error *error);

/* Leaves the table empty if the configuration names no such file. */
int nc_config_load_publishers(const struct nc_config *config, struct nc_publishers *publishers,
			      struct nc_error *error);

/* Copies the settings that a running node can change, and lists in @waiting any others that differ.
 */
void nc_config_take_live(struct nc_config *config, const struct nc_config *fresh, char *waiting,
			 size_t size);

/* Writes the settings in a form that nc_config_load() reads, and with @help their meanings. */
void nc_config_print(const struct nc_config *config, FILE *out, bool help);

#endif
