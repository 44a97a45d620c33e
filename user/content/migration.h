/* RMBCC on a node: the neighbours' loads (NIT), migration requests, and the off-peak purge. */
#ifndef NC_CONTENT_MIGRATION_H
#define NC_CONTENT_MIGRATION_H

#include <jansson.h>

#include "setup/config.h"
#include "content/fetch.h"

struct nc_migrator {
	struct nc_content_host *host;
	struct nc_store *store;
	struct nc_block_cache *cache;
	struct nc_placer *placer;
	struct nc_fetcher *fetcher;

	/* These two are in the order of the `neighbours` setting. */
	struct nc_nit_entry *nit;
	__be64 *cookies;
	__be64 nonce;
	struct event *period, *purge;
};

/* The first five fields are set. */
int nc_migrator_open(struct nc_migrator *migrator, struct nc_error *error);
void nc_migrator_close(struct nc_migrator *migrator);

/* See nc_content_own_load(). */
__be32 nc_migrator_own_load(const struct nc_migrator *migrator);

/* Returns false if the PROBE was not for a load. */
bool nc_migrator_on_probe_answer(struct nc_migrator *migrator, const struct nc_arrival *arrival);
json_t *nc_migrator_describe(const struct nc_migrator *migrator);

/* For a replica that is being evicted, before its file is deleted. */
void nc_migration_begin(struct nc_migrator *migrator, const struct nc_replica *replica);
void nc_migration_on_request(struct nc_migrator *migrator, const struct nc_arrival *arrival);

#endif
