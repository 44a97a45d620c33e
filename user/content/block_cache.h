/*
 * The blocks that are in memory, or on their way there. There is one record for each ID, so all
 * who want a block at the same time share one load or one fetch. A record is freed from the event
 * loop's clock or by nc_stage_settle(), once nobody is filling it, waiting for it or reading it.
 */
#ifndef NC_CONTENT_BLOCK_CACHE_H
#define NC_CONTENT_BLOCK_CACHE_H

#include "policy/rmbcc.h"
#include "content/disk.h"
#include "util/pool.h"
#include "transport/pull/pull.h"

struct nc_content;
struct nc_staged;

/* Its owner embeds it. It is taken off the list before it is woken. */
struct nc_waiter {
	LIST_ENTRY(nc_waiter) link;
	struct nc_staged *block; /* NULL when it is not waiting */
	uint64_t expires_ns;	 /* then it is woken with NC_OPEN_COMING; 0 for never */
	void (*wake)(struct nc_waiter *waiter, struct nc_staged *block, enum nc_open_status status);
};

enum nc_staged_state {
	NC_STAGED_EMPTY,
	NC_STAGED_STARVED, /* to be loaded when there is memory */
	NC_STAGED_LOADING,
	NC_STAGED_ASKING, /* `target` has been asked for it, or is being chosen */
	NC_STAGED_ARRIVING,
	NC_STAGED_CHECKING,
	NC_STAGED_READY,
};

/* Neither use may take over three quarters of the buffers, so neither can shut the other out. */
enum nc_buffer_use {
	NC_FOR_LOAD,
	NC_FOR_NETWORK,
	NC_BUFFER_USES,
};

struct nc_staged {
	struct nc_block_ref ref; /* first: the index compares its ID */
	struct nc_content *content;
	TAILQ_ENTRY(nc_staged) link;
	enum nc_staged_state state;
	enum nc_block_source source;
	uint8_t *data;
	enum nc_buffer_use use;

	/* Whoever fills it from the network. */
	struct nc_fetch *fetch;
	struct nc_relay *relay;
	struct nc_address target;
	const struct nc_pull *pull;
	bool keep;
	struct nc_rit_entry rit; /* to cache it under, if it is to be kept */

	LIST_HEAD(, nc_waiter) waiters;
	unsigned int waiter_count;
	__be64 *readers; /* the pulls that have been told that it is here */
	unsigned int reader_count, reader_room;
	bool awaits_reader; /* one that is not among them */
	uint64_t read_ns;

	struct nc_job job;
	bool working; /* a worker has it */
	bool suspect; /* verify it as it is loaded */
	enum nc_disk_write writing;
	int err;
	unsigned int holds; /* by callers on the stack */
};

struct nc_stage {
	TAILQ_HEAD(, nc_staged) blocks;
	void *index;
	unsigned int count;
	unsigned int buffers[NC_BUFFER_USES], most_buffers;
	uint8_t *spares[16];
	unsigned int spare_count;
	uint64_t busy_ns;
};

void nc_stage_init(struct nc_content *content);
void nc_stage_close(struct nc_content *content);

/* Returns whether there is anything left to tend. */
bool nc_stage_tend(struct nc_content *content, uint64_t now_ns);

struct nc_staged *nc_stage_find(struct nc_content *content, const struct nc_block_id *id);

/* Finds the record, or adds an empty one. NULL if there are too many. */
struct nc_staged *nc_stage_get(struct nc_content *content, const struct nc_block_ref *ref);

/* Frees the record if it is of no more use. */
void nc_stage_settle(struct nc_staged *block);

/* Gives it a buffer for data from the network, if one can be spared. */
bool nc_stage_reserve(struct nc_staged *block);

/* The buffers that work which can wait may take: it leaves half to the requests. */
unsigned int nc_stage_leisure(const struct nc_content *content, enum nc_buffer_use use);

/* Starts loading an empty one, if the store has it. */
bool nc_stage_load(struct nc_staged *block);

/* Someone found it bad: what is in memory and on disk is checked, or dropped if it cannot be. */
void nc_stage_doubt(struct nc_staged *block);

/* Its data has all come. If that verifies it is ready; if not, its fetch is told, or it fails. */
void nc_stage_check(struct nc_staged *block);

/* Writes a ready block to the store, if it is to be kept or is pinned there and missing. */
void nc_stage_save(struct nc_staged *block);

/* Ends what was filling it, empties it and wakes its waiters. May free it. */
void nc_stage_fail(struct nc_staged *block, enum nc_open_status status);

void nc_stage_wait(struct nc_staged *block, struct nc_waiter *waiter);
void nc_stage_cancel(struct nc_waiter *waiter);

/* A reader keeps a ready block in memory until it ends, or has been silent for a while. */
void nc_stage_add_reader(struct nc_staged *block, __be64 reader);
void nc_stage_await_reader(struct nc_staged *block); /* one that has yet to open it */
bool nc_stage_has_reader(const struct nc_staged *block, __be64 reader);
void nc_stage_end_reader(struct nc_staged *block, __be64 reader);

#endif
