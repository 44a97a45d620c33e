/*
 * Replacement: the order in which a store gives up its replicas. A shelf allocates nothing; its
 * owner embeds an item in each replica. Every call takes constant time.
 *
 *	if (nc_shelf_admits(shelf, bytes)) {
 *		nc_shelf_add(shelf, &replica->item, bytes);
 *		while ((item = nc_shelf_evict(shelf, shelf->capacity_bytes)))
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
#define NC_SHELF_LEVELS 64

struct nc_shelf_item {
	TAILQ_ENTRY(nc_shelf_item) link;
	uint64_t bytes;
	uint32_t pins;
	uint8_t level;
};

struct nc_shelf {
	enum nc_replacement policy;
	uint64_t capacity_bytes;
	uint64_t used_bytes; /* pinned ones too */
	uint64_t pinned_bytes;
	uint64_t occupied; /* a bit for each level that has an item */
	TAILQ_HEAD(, nc_shelf_item) levels[NC_SHELF_LEVELS];
};

/* The shelf must not move afterwards. */
void nc_shelf_init(struct nc_shelf *shelf, enum nc_replacement policy, uint64_t capacity_bytes);

/* Would @bytes fit, once all that is not pinned had gone? */
bool nc_shelf_admits(const struct nc_shelf *shelf, uint64_t bytes);

void nc_shelf_add(struct nc_shelf *shelf, struct nc_shelf_item *item, uint64_t bytes);
void nc_shelf_hit(struct nc_shelf *shelf, struct nc_shelf_item *item);
void nc_shelf_resize(struct nc_shelf *shelf, struct nc_shelf_item *item, uint64_t bytes);
void nc_shelf_remove(struct nc_shelf *shelf, struct nc_shelf_item *item);

/* Pins nest. A pinned item is never evicted, and rejoins the order as the newest of its level. */
void nc_shelf_pin(struct nc_shelf *shelf, struct nc_shelf_item *item);
void nc_shelf_unpin(struct nc_shelf *shelf, struct nc_shelf_item *item);

/* While more than @limit_bytes are in use, removes and returns a victim; otherwise NULL. */
struct nc_shelf_item *nc_shelf_evict(struct nc_shelf *shelf, uint64_t limit_bytes);

#endif
