/*
 * The blocks that are in memory, or on their way there. There is one entry for each ID, so all who
 * want a block at the same time share one load or one fetch. An entry is freed by the scheduler's
 * clock or by nc_block_entry_settle(), once nobody is filling it, waiting for it or reading it.
 */
#ifndef NC_CONTENT_BLOCK_CACHE_H
#define NC_CONTENT_BLOCK_CACHE_H

#include "content/store.h"

struct nc_block_entry;

/* Its owner embeds it. It is taken off the list before it is woken. */
struct nc_waiter {
	LIST_ENTRY(nc_waiter) link;
	struct nc_block_entry *block; /* NULL when it is not waiting */
	uint64_t expires_ns;	      /* then it is woken with NC_OPEN_COMING; 0 for never */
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
	void (*on_verified)(struct nc_filler *filler, struct nc_block_entry *block);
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

/* Neither use may take over three quarters of the buffers, so neither can shut the other out. */
enum nc_buffer_use {
	NC_FOR_LOAD,
	NC_FOR_NETWORK,
	NC_BUFFER_USES,
};

struct nc_block_entry {
	struct nc_block_ref ref; /* first: the index compares its ID */
	struct nc_block_cache *cache;
	TAILQ_ENTRY(nc_block_entry) link;
	enum nc_block_state state;
	enum nc_block_source source;
	uint8_t *data;
	enum nc_buffer_use use;

	struct nc_filler *filler;
	struct nc_address target;
	bool keep;		 /* as a replica, once it is verified */
	bool skip_page_cache;	 /* when it is written, as it is unlikely to be read soon */
	struct nc_rit_entry rit; /* to cache it under, if it is to be kept */

	LIST_HEAD(, nc_waiter) waiters;
	unsigned int waiter_count;
	__be64 *readers; /* the pulls that have been told that it is here */
	unsigned int reader_count, reader_room;
	bool awaits_reader; /* one that is not among them */
	uint64_t read_ns;

	struct nc_job job;
	struct nc_job_queue *make_jobs;
	bool working; /* the pool has it */
	bool suspect; /* verify it as it is loaded */
	enum nc_disk_write writing;
	int err;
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
	unsigned int buffers[NC_BUFFER_USES], most_buffers;
	uint8_t *spares[16];
	unsigned int spare_count;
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

/* Verifies a block's file now. A pinned block that is bad or missing is fetched again. */
void nc_block_cache_recheck(struct nc_block_cache *cache, const struct nc_block_ref *ref);

/* Frees the entry if it is of no more use. */
void nc_block_entry_settle(struct nc_block_entry *block);

/* Gives the entry a buffer for data from the network, if one can be spared. */
bool nc_block_entry_reserve(struct nc_block_entry *block);

/* How many more buffers background work may take. It leaves half of all to requests. */
unsigned int nc_block_cache_spare_buffers(const struct nc_block_cache *cache,
					  enum nc_buffer_use use);

/* Starts loading an empty entry, if the store has its block. */
bool nc_block_entry_load(struct nc_block_entry *block);

/* Has @filler make an empty entry's block in the `read` stage of @queue, and then verifies it. */
void nc_block_entry_make(struct nc_block_entry *block, struct nc_filler *filler,
			 struct nc_job_queue *queue);

static inline const struct nc_pull *nc_block_entry_pull(const struct nc_block_entry *block)
{
	return block->filler ? block->filler->pull : NULL;
}

/* Has the next load verify the block. A segment, which cannot be verified, is dropped instead. */
void nc_block_entry_doubt(struct nc_block_entry *block);

/* Verifies the data, which has all arrived. The entry is then ready, or its filler is told. */
void nc_block_entry_check(struct nc_block_entry *block);

/* Writes a ready block to the store, if it is to be kept or is pinned there and missing. */
void nc_block_entry_save(struct nc_block_entry *block);

/* Frees the filler, empties the entry and wakes its waiters. May free the entry. */
void nc_block_entry_fail(struct nc_block_entry *block, enum nc_open_status status);

void nc_block_entry_wait(struct nc_block_entry *block, struct nc_waiter *waiter);
void nc_waiter_cancel(struct nc_waiter *waiter);

/* A reader keeps a ready block in memory until it ends, or has been silent for a while. */
void nc_block_entry_add_reader(struct nc_block_entry *block, __be64 reader);
void nc_block_entry_await_reader(struct nc_block_entry *block); /* one that has yet to open it */
bool nc_block_entry_has_reader(const struct nc_block_entry *block, __be64 reader);
void nc_block_entry_end_reader(struct nc_block_entry *block, __be64 reader);

#endif
