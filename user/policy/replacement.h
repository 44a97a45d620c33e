/*
 * Replacement: the order in which a store gives up its replicas. An evictor allocates nothing; its
 * owner embeds an item in each replica. Every call takes constant time.
 *
 *	if (nc_evictor_admits(evictor, bytes)) {
 *		nc_evictor_add(evictor, &replica->item, bytes);
 *		while ((item = nc_evictor_evict(evictor, evictor->capacity_bytes)))
 *			drop(container_of(item, struct replica, item));
 *	}
 *
 * Under LFU the newcomer itself is the victim when all others have been hit.
 */
#ifndef NC_POLICY_REPLACEMENT_H
#define NC_POLICY_REPLACEMENT_H

#include <sys/queue.h>

#include "util/base.h"

enum nc_replacement {
	NC_REPLACE_LRU,
	NC_REPLACE_LFU,
	NC_REPLACE_FIFO
};

extern const char *const nc_replacement_names[]; /* in the enum's order; ends with NULL */

/* LFU counts up to 63 hits, and then goes by recency. The others use level 0 alone. */
#define NC_EVICTOR_LEVELS 64

struct nc_evictor_item {
	TAILQ_ENTRY(nc_evictor_item) link;
	uint64_t bytes;
	uint32_t pins;
	uint8_t level;
};

struct nc_evictor {
	enum nc_replacement policy;
	uint64_t capacity_bytes;
	uint64_t used_bytes; /* pinned ones too */
	uint64_t pinned_bytes;
	uint64_t occupied; /* a bit for each level that has an item */
	TAILQ_HEAD(, nc_evictor_item) levels[NC_EVICTOR_LEVELS];
};

/* The evictor must not move afterwards. */
void nc_evictor_init(struct nc_evictor *evictor, enum nc_replacement policy,
		     uint64_t capacity_bytes);

/* Would @bytes fit, once all that is not pinned had gone? */
bool nc_evictor_admits(const struct nc_evictor *evictor, uint64_t bytes);

void nc_evictor_add(struct nc_evictor *evictor, struct nc_evictor_item *item, uint64_t bytes);
void nc_evictor_hit(struct nc_evictor *evictor, struct nc_evictor_item *item);
void nc_evictor_resize(struct nc_evictor *evictor, struct nc_evictor_item *item, uint64_t bytes);
void nc_evictor_remove(struct nc_evictor *evictor, struct nc_evictor_item *item);

/* Pins nest. A pinned item is never evicted, and rejoins the order as the newest of its level. */
void nc_evictor_pin(struct nc_evictor *evictor, struct nc_evictor_item *item);
void nc_evictor_unpin(struct nc_evictor *evictor, struct nc_evictor_item *item);

/* While more than @limit_bytes are in use, removes and returns a victim; otherwise NULL. */
struct nc_evictor_item *nc_evictor_evict(struct nc_evictor *evictor, uint64_t limit_bytes);

#endif
