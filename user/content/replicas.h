/* What a replica store holds, within its budget. It does no I/O: its owner moves the files. */
#ifndef NC_CONTENT_REPLICAS_H
#define NC_CONTENT_REPLICAS_H

#include "content/block_files.h"
#include "policy/replacement.h"
#include "policy/rmbcc.h"

/* Also a row of RMBCC's replica information table (RIT). */
struct nc_replica {
	struct nc_block_id id; /* first: the index compares it */
	struct nc_evictor_item item;
	uint32_t bytes; /* plain */
	uint32_t stored_bytes;
	uint8_t encoding;
	struct nc_rit_entry rit;
	bool present : 1;  /* its file is there, or on its way; only a pinned one stays without */
	bool verified : 1; /* since the daemon started */
	bool deferred : 1; /* evicted, and waiting for off-peak hours to migrate */
};

struct nc_replicas {
	struct nc_evictor evictor;
	struct nc_evictor deferred; /* its capacity is 0 unless migrations wait */
	void *index;
	uint64_t count;

	/* Hears of each replica that is given up for room, just before it is freed. */
	void (*evicted)(struct nc_replicas *replicas, struct nc_replica *replica);
};

/* @deferred_bytes of @budget_bytes are set aside for replicas that wait to migrate. */
void nc_replicas_init(struct nc_replicas *replicas, enum nc_replacement policy,
		      uint64_t budget_bytes, uint64_t deferred_bytes);
void nc_replicas_free(struct nc_replicas *replicas);

struct nc_replica *nc_replicas_find(struct nc_replicas *replicas, const struct nc_block_id *id);

static inline struct nc_block_file nc_replica_file(const struct nc_replica *replica)
{
	return (struct nc_block_file){ { replica->id, htobe32(replica->bytes) },
				       replica->stored_bytes,
				       replica->encoding };
}

/* Adds one that is not there, even past the budget. NULL without memory. */
struct nc_replica *nc_replicas_add(struct nc_replicas *replicas, const struct nc_block_file *file);

/* For a pinned one whose file has come, as it was charged for by its plain size until then. */
void nc_replicas_set_file(struct nc_replicas *replicas, struct nc_replica *replica,
			  const struct nc_block_file *file);
void nc_replicas_remove(struct nc_replicas *replicas, struct nc_replica *replica);

/* Whether a block would fit beside those that are pinned. */
bool nc_replicas_admit(const struct nc_replicas *replicas, uint32_t bytes);

/* Evicts until at most @limit_bytes are in use, or until @most have gone. Returns how many did. */
size_t nc_replicas_shrink(struct nc_replicas *replicas, uint64_t limit_bytes, size_t most);

/* Evicts the replica that has waited longest to migrate. Returns false if none is waiting. */
bool nc_replicas_release(struct nc_replicas *replicas);

void nc_replicas_hit(struct nc_replicas *replicas, struct nc_replica *replica);

/* Pins nest. The last unpin of one that is not present frees it, and returns false. */
void nc_replicas_pin(struct nc_replicas *replicas, struct nc_replica *replica);
bool nc_replicas_unpin(struct nc_replicas *replicas, struct nc_replica *replica);

#endif
