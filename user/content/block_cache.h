/*
 * The blocks that are in memory, or on their way there. There is one entry for each ID, so all who
 * want a block at the same time share one load or one fetch. An entry is freed by the scheduler's
 * clock or by nc_block_entry_settle(), once nobody is filling it, waiting for it or reading it.
 * block_jobs.h has the calls that fill an entry and wait for it.
 */
#ifndef NC_CONTENT_BLOCK_CACHE_H
#define NC_CONTENT_BLOCK_CACHE_H

#include "content/block_buffers.h"
#include "content/block_readers.h"
#include "content/store.h"

struct nc_block_entry;

/* What a waiter wants of a block, besides that it has been verified. */
enum nc_block_need {
	NC_NEED_RECORD, /* in whatever encoding it has */
	NC_NEED_PLAIN,	/* nc_block_entry_plain(); a secret block counts as absent */
	NC_NEED_SAVED,	/* in the store; or else the waiter gets NC_OPEN_NOT_KEPT */
};

/* Its owner embeds it. It is taken off the list before it is woken. */
struct nc_waiter {
	LIST_ENTRY(nc_waiter) link;
	struct nc_block_entry *block; /* NULL when it is not waiting */
	uint64_t expires_ns;	      /* then it is woken with NC_OPEN_COMING; 0 for never */
	enum nc_block_need need;
	void (*wake)(struct nc_waiter *waiter, struct nc_block_entry *block,
		     enum nc_open_status status);
};

struct nc_filler;

/* All but `free` may be NULL. */
struct nc_filler_ops {
	/* For nc_block_entry_make(): writes the block, on the pool. Returns 0 or an errno. */
	int (*make)(struct nc_filler *filler, uint8_t *data);
	/* Its entry, which had to wait for a buffer, now has one. */
	void (*on_buffer)(struct nc_filler *filler);
	/* The data has been verified, or is to be saved without that. */
	void (*on_filled)(struct nc_filler *filler, struct nc_block_entry *block);
	/* The data could not be made, or did not verify. Without this, the entry fails. */
	void (*on_bad)(struct nc_filler *filler, struct nc_block_entry *block);
	/* The entry is ready or has failed. */
	void (*free)(struct nc_filler *filler);
};

/* Whatever fills an entry other than by loading the block's own file. Its owner embeds it. */
struct nc_filler {
	const struct nc_filler_ops *ops;
	const struct nc_pull *pull; /* if the block comes by one */
	bool for_waiters;	    /* it is given up if they all leave before the block is found */
	bool only_to_keep; /* if nobody waits for it, it is verified when it is first read */
};

enum nc_block_state {
	NC_BLOCK_EMPTY,
	NC_BLOCK_QUEUED,  /* to be loaded or made when there is a buffer */
	NC_BLOCK_LOADING, /* or being made */
	NC_BLOCK_ASKING,  /* `target` has been asked for it, or is being chosen */
	NC_BLOCK_ARRIVING,
	NC_BLOCK_CHECKING,
	NC_BLOCK_READY,
};

struct nc_block_entry {
	struct nc_block_ref ref; /* first: the index compares its ID */
	struct nc_block_cache *cache;
	TAILQ_ENTRY(nc_block_entry) link;
	enum nc_block_state state;
	enum nc_block_source source;
	struct nc_block_buffer stored;
	uint32_t stored_bytes;
	uint8_t encoding;
	uint16_t tag;		      /* see struct nc_form */
	struct nc_block_buffer plain; /* of a record in zstd, once somebody has needed it */
	void (*on_buffer)(struct nc_block_entry *block); /* while it is queued */

	struct nc_filler *filler;
	struct nc_address target;
	bool keep;		 /* as a replica, once it is here */
	bool skip_page_cache;	 /* when it is written, as it is unlikely to be read soon */
	struct nc_rit_entry rit; /* to cache it under, if it is to be kept */

	LIST_HEAD(, nc_waiter) waiters;
	unsigned int waiter_count;
	struct nc_block_readers readers;

	struct nc_job job;
	struct nc_block_check check;
	struct nc_job_queue *make_jobs;
	struct nc_job expansion; /* which may run beside a save */
	unsigned int working;	 /* jobs that the pool has */
	bool saving, expanding;
	bool suspect; /* verify it as it is loaded */
	enum nc_disk_write writing;
	int err, expansion_err;
	unsigned int holds; /* by callers on the stack */
};

struct nc_block_cache {
	struct nc_content_host *host;
	struct nc_scheduler *scheduler;
	struct nc_store *store;
	/* Fetches a pinned block, whose file has proved bad, into its empty entry. */
	void (*mend)(struct nc_block_entry *block);

	TAILQ_HEAD(, nc_block_entry) blocks;
	void *index;
	unsigned int count;
	struct nc_block_buffers buffers;
	uint16_t last_tag;
	uint64_t busy_ns;
};

/* The first four fields are set. */
void nc_block_cache_init(struct nc_block_cache *cache);
void nc_block_cache_close(struct nc_block_cache *cache);

/* Returns whether there is anything left to tend. */
bool nc_block_cache_tend(struct nc_block_cache *cache, uint64_t now_ns);

struct nc_block_entry *nc_block_cache_find(struct nc_block_cache *cache,
					   const struct nc_block_id *id);

/* Finds the entry, or adds an empty one. NULL if there are too many. */
struct nc_block_entry *nc_block_cache_get(struct nc_block_cache *cache,
					  const struct nc_block_ref *ref);

/* Frees the entry if it is of no more use. */
void nc_block_entry_settle(struct nc_block_entry *block);

/* Gives the entry a buffer that fits its `ref`, if it has none and one can be spared. */
bool nc_block_entry_take_buffer(struct nc_block_entry *block, enum nc_buffer_use use);

/* The same for data from the network. */
static inline bool nc_block_entry_reserve(struct nc_block_entry *block)
{
	return nc_block_entry_take_buffer(block, NC_FOR_NETWORK);
}

/* Says what the entry's buffer is about to be filled with. */
void nc_block_entry_expect(struct nc_block_entry *block, const struct nc_block_file *file);

/* The same for the block that an OPENED offers. */
void nc_block_entry_expect_offer(struct nc_block_entry *block, const struct nc_open *opened);

static inline struct nc_block_file nc_block_entry_file(const struct nc_block_entry *block)
{
	return (struct nc_block_file){ block->ref, block->stored_bytes, block->encoding };
}

/* A ready entry's plain bytes, or NULL if they are not at hand. */
static inline const uint8_t *nc_block_entry_plain(const struct nc_block_entry *block)
{
	if (block->encoding == NC_ENCODING_PLAIN)
		return block->stored.data;
	return block->expanding ? NULL : block->plain.data;
}

static inline const struct nc_pull *nc_block_entry_pull(const struct nc_block_entry *block)
{
	return block->filler ? block->filler->pull : NULL;
}

void nc_block_entry_free_filler(struct nc_block_entry *block);

/* Frees the filler and the buffers, and forgets the readers. The pool must not have it. */
void nc_block_entry_empty(struct nc_block_entry *block);

/* Empties the entry and wakes its waiters. May free the entry. */
void nc_block_entry_fail(struct nc_block_entry *block, enum nc_open_status status);

/* What to wake a waiter with; NC_OPEN_COMING leaves it waiting. */
typedef enum nc_open_status nc_verdict_fn(struct nc_block_entry *block, enum nc_block_need need);

/* Wakes the waiters for which @verdict has one. May free the entry. */
void nc_block_entry_wake(struct nc_block_entry *block, nc_verdict_fn *verdict);

void nc_waiter_add(struct nc_waiter *waiter, struct nc_block_entry *block);
void nc_waiter_cancel(struct nc_waiter *waiter);

#endif
