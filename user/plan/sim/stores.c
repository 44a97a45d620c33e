#include "plan/sim/sim.h"

#define FIRST_BUCKET_BITS 10
#define BUCKETS_EACH	  4 /* most lookups miss, and an empty bucket says so soonest */

static struct nc_sim_replica **bucket_of(const struct nc_sim *sim, uint32_t node, uint32_t content)
{
	uint64_t key = (uint64_t)content * NC_MAX_MEMBERS + node;

	return &sim->buckets[key * 0x9e3779b97f4a7c15 >> (64 - sim->bucket_bits)];
}

static void index_replica(struct nc_sim *sim, struct nc_sim_replica *replica)
{
	struct nc_sim_replica **bucket = bucket_of(sim, replica->node, replica->content);

	replica->next_in_bucket = *bucket;
	*bucket = replica;
}

static void double_buckets(struct nc_sim *sim)
{
	struct nc_sim_replica **old = sim->buckets, *next;
	size_t count = 1UL << sim->bucket_bits++;

	NC_NEW(sim->buckets, 2 * count);
	for (size_t i = 0; i < count; i++) {
		for (struct nc_sim_replica *replica = old[i]; replica; replica = next) {
			next = replica->next_in_bucket;
			index_replica(sim, replica);
		}
	}
	free(old);
}

void nc_stores_init(struct nc_sim *sim)
{
	sim->bucket_bits = FIRST_BUCKET_BITS;
	NC_NEW(sim->buckets, 1UL << FIRST_BUCKET_BITS);
	NC_NEW(sim->holders, sim->workload->content_count);
	for (uint32_t i = 0; i < sim->network->cache_count; i++) {
		uint32_t node = sim->network->caches[i];
		const struct nc_site *site = &sim->network->sites[node];
		struct nc_sim_store *store = NC_NEW(sim->stations[node].store, 1);

		nc_evictor_init(&store->evictor, sim->settings->replacement, site->store_bytes);
		store->self.centrality = site->centrality;
		store->self.capacity_blocks =
			CLAMP(site->store_bytes / sim->settings->block_bytes, 1, UINT32_MAX);
	}
}

static void free_chain(struct nc_sim_replica *replica)
{
	for (struct nc_sim_replica *next; replica; replica = next) {
		next = replica->next_in_bucket;
		free(replica);
	}
}

void nc_stores_free(struct nc_sim *sim)
{
	for (size_t i = 0; i < 1UL << sim->bucket_bits; i++)
		free_chain(sim->buckets[i]);
	free_chain(sim->spare_replicas);
	for (uint32_t m = 0; m < sim->topology->member_count; m++)
		free(sim->stations[m].store);
	free(sim->newcomers);
	free(sim->holders);
	free(sim->buckets);
}

struct nc_sim_replica *nc_store_find(const struct nc_sim *sim, uint32_t node, uint32_t content)
{
	struct nc_sim_replica *replica = *bucket_of(sim, node, content);

	while (replica && (replica->content != content || replica->node != node))
		replica = replica->next_in_bucket;
	return replica;
}

static void count_registration(struct nc_sim *sim, uint32_t node)
{
	uint32_t domain = sim->network->sites[node].domain;

	if (sim->settings->selection == NC_SELECT_ON_PATH || !sim->measuring)
		return;
	sim->counts.registrations++;
	if (domain != NC_NONE)
		sim->counts.enrs_operations[domain]++;
}

static void enrol(struct nc_sim *sim, struct nc_sim_replica *replica)
{
	struct nc_holders *holders = &sim->holders[replica->content];

	if (BUCKETS_EACH * ++sim->replica_count > 1UL << sim->bucket_bits)
		double_buckets(sim);
	index_replica(sim, replica);
	LIST_INSERT_HEAD(&holders->replicas, replica, holder);
	holders->count++;
	count_registration(sim, replica->node);
}

static void withdraw(struct nc_sim *sim, struct nc_sim_replica *replica)
{
	struct nc_sim_replica **link = bucket_of(sim, replica->node, replica->content);

	while (*link != replica)
		link = &(*link)->next_in_bucket;
	*link = replica->next_in_bucket;
	LIST_REMOVE(replica, holder);
	sim->holders[replica->content].count--;
	sim->replica_count--;
	count_registration(sim, replica->node);
}

static void recycle(struct nc_sim *sim, struct nc_sim_replica *replica)
{
	replica->next_in_bucket = sim->spare_replicas;
	sim->spare_replicas = replica;
}

static void evict(struct nc_sim *sim, struct nc_evictor_item *item)
{
	struct nc_sim_replica *victim = container_of(item, struct nc_sim_replica, item);

	withdraw(sim, victim);
	if (sim->settings->migrate)
		nc_migrate(sim, victim);
	recycle(sim, victim);
}

void nc_store_shrink(struct nc_sim *sim, uint32_t node, uint64_t limit_bytes)
{
	struct nc_evictor_item *item;

	while ((item = nc_evictor_evict(&sim->stations[node].store->evictor, limit_bytes)))
		evict(sim, item);
}

void nc_store_put(struct nc_sim *sim, uint32_t node, uint32_t content, struct nc_rit_entry rit)
{
	struct nc_sim_store *store = sim->stations[node].store;
	struct nc_sim_replica *replica = sim->spare_replicas;
	uint64_t bytes = nc_sim_bytes(sim, content);
	struct nc_evictor_item *item;

	if (!nc_evictor_admits(&store->evictor, bytes) || nc_store_find(sim, node, content))
		return;
	if (replica)
		sim->spare_replicas = replica->next_in_bucket;
	else
		NC_NEW(replica, 1);
	replica->node = node;
	replica->content = content;
	replica->rit = rit;
	nc_evictor_add(&store->evictor, &replica->item, bytes);
	while ((item = nc_evictor_evict(&store->evictor, store->evictor.capacity_bytes))) {
		if (item == &replica->item) {
			recycle(sim, replica);
			return;
		}
		store->replacements.count++;
		evict(sim, item);
	}
	enrol(sim, replica);
	if (sim->settings->baseline == NC_BASELINE_INTRA_AS) {
		NC_GROW(sim->newcomers, sim->newcomer_room, sim->newcomer_count + 1);
		sim->newcomers[sim->newcomer_count++] = (struct nc_newcomer){ node, content };
	}
}

void nc_store_drop(struct nc_sim *sim, struct nc_sim_replica *replica)
{
	nc_evictor_remove(&sim->stations[replica->node].store->evictor, &replica->item);
	withdraw(sim, replica);
	recycle(sim, replica);
}
