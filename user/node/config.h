/* nearcastd's settings. config.c declares each once, with its default and its help. */
#ifndef NC_NODE_CONFIG_H
#define NC_NODE_CONFIG_H

#include <limits.h>
#include <stdio.h>

#include "wire/address.h"

#define NC_IFNAME_BYTES 16

enum nc_xdp_mode {
	NC_MODE_AUTO,
	NC_MODE_NATIVE,
	NC_MODE_GENERIC,
};

struct nc_interfaces {
	char names[NC_MAX_PORTS][NC_IFNAME_BYTES];
	unsigned int count;
};

struct nc_config {
	struct nc_interfaces interfaces;
	struct nc_address resolver;
	struct nc_address address;
	struct nc_address enrs;
	char redis[1024];
	char redis_master[128];
	char redis_password_file[PATH_MAX / 2];
	char domain[64];
	char pin_dir[PATH_MAX / 2];
	uint64_t port;
	uint64_t mode;
	uint64_t cache_bytes;
	uint64_t cache_chunks;
	uint64_t chunk_packets;
	uint64_t aggregation_ns;
	uint64_t life_ns;
	uint64_t max_groups;
	uint64_t max_children;
	uint64_t max_nack_entries;
	uint64_t max_name_leases;
	uint64_t max_directory_entries;
};

void nc_config_defaults(struct nc_config *config);
int nc_config_load(struct nc_config *config, const char *path, struct nc_error *error);

/* Writes the settings in a form that nc_config_load() reads, and with @help their meanings. */
void nc_config_print(const struct nc_config *config, FILE *out, bool help);

#endif
