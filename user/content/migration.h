/* RMBCC on a node: the neighbours' loads (NIT), migration requests, and the off-peak purge. */
#ifndef NC_CONTENT_MIGRATION_H
#define NC_CONTENT_MIGRATION_H

#include <jansson.h>

#include "setup/config.h"
#include "wire/control.h"
#include "content/replicas.h"

struct nc_content;

/* In the order of the `neighbours` setting. */
struct nc_neighbours {
	struct nc_nit_entry nit[NC_MAX_NEIGHBOURS];
	__be64 cookies[NC_MAX_NEIGHBOURS];
	__be64 nonce;
	struct event *period, *purge;
};

int nc_neighbours_open(struct nc_content *content, struct nc_error *error);
void nc_neighbours_close(struct nc_content *content);

/* A PROBE_ACK's token: replacements in 1000 s, plus 1; or 0 if this node takes no migrations. */
__be32 nc_neighbours_own_load(const struct nc_content *content);

/* Returns false if the PROBE was not for a load. */
bool nc_neighbours_on_probe_answer(struct nc_content *content, const struct nc_arrival *arrival);
json_t *nc_neighbours_describe(const struct nc_content *content);

/* For a replica that is being evicted, before its file is deleted. */
void nc_migration_begin(struct nc_content *content, const struct nc_replica *replica);
void nc_migration_on_request(struct nc_content *content, const struct nc_arrival *arrival);

#endif
