/*
 * libnearcast: sends files or a stream to a group, and receives them; publishes files under a name,
 * and fetches them. It needs no privileges.
 *
 * Zero an options structure, set its `size` to its sizeof, then set what you need. Structures
 * only ever grow at their end. A call blocks until its transfer ends, except for those under
 * "Transfers in an event loop"; calls on different threads are independent. Ignore SIGPIPE and
 * SIGXFSZ to get failed writes as errors.
 */
#ifndef NEARCAST_H
#define NEARCAST_H

#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum nearcast_status {
	NEARCAST_OK = 0, /* everything arrived and was verified */
	NEARCAST_FAILED = 1,
	NEARCAST_INVALID = 2, /* the options cannot be right */
};

struct nearcast_progress {
	bool started; /* false while waiting for receivers, or for a sender */
	uint32_t receivers;
	uint64_t bytes;
	uint64_t total_bytes; /* 0 while unknown */
};

struct nearcast_options {
	size_t size;
	const char *node;     /* HOST, HOST:PORT or [IPV6]:PORT; NULL is this host */
	const char *key_file; /* NULL for a node that has `open = yes` */
	const char *group;    /* or the published name */

	/* The longest time without progress. 0 is 30 s, and no limit on the wait for a start. */
	uint64_t timeout_ms;

	/* Optional. Callbacks run on the caller's thread. Texts may hold any bytes. */
	void (*on_progress)(void *context, const struct nearcast_progress *progress);
	void (*on_notice)(void *context, const char *text);
	void *context;
	const volatile sig_atomic_t *cancel; /* the transfer fails soon after it is set */

	/* Sending and publishing. With no paths, the descriptor `fd` is read as a stream. */
	const char *const *paths;
	size_t path_count;
	uint32_t min_receivers;	  /* 0 waits for one, and then briefly for more */
	uint64_t max_wait_ms;	  /* then start with those that have come; 0 for no limit */
	uint64_t rate_bits_per_s; /* headers and repairs included; 0 finds the rate */

	/* Receiving and fetching. With no folder, a stream or a single file is written to `fd`. */
	const char *folder;
	bool no_sync;	     /* do not wait for stable storage, in a folder or at `fd` */
	uint64_t reorder_us; /* how long a gap inside a chunk waits for its NACK; 0 is 1 ms */

	int fd;

	/* Receiving: a fixed wait before a NACK is repeated. 0 follows the round-trip time. */
	uint64_t retry_us;

	/*
	 * This host's UDP port, if `node` is NULL; 0 is 7390. If no node listens there, a sender
	 * does, and receivers name it as their node.
	 */
	uint32_t port;
	uint32_t reserved;

	/* Receiving: hosts that share a link relay to each other, at a UDP port of their own. */
	uint32_t relay_port; /* 0 takes any */
	bool no_relay;	     /* it takes data from other hosts, but passes none on */

	/* Sending and publishing: take what each symlink points to, in place of the link. */
	bool dereference;
	uint8_t reserved_2[2];

	/* nearcast_send() only: afterwards publish the files under this name too, from the same
	 * reading. */
	const char *publish;
};

/* What a sender knows of one receiver. */
struct nearcast_receiver {
	const char *host;
	const char *address;
	const char *error; /* NULL if it verified everything */
	double seconds;	   /* from the start to its result */
	double rtt_ms;
	uint64_t lost_packets;
	bool caught_up; /* it was too slow for the others, and fetched data at its own pace */
};

/* A published name. */
struct nearcast_name {
	const char *name;
	const char *origin; /* the node that pins it */
	const char *root;   /* the SHA-256 of its root block, in hex */
	uint64_t bytes;
	uint64_t files;
	uint64_t published_ns; /* since 1970 */
};

#define NEARCAST_REPAIR_ORIGINS 8

struct nearcast_result {
	enum nearcast_status status;
	const char *error; /* NULL if the status is NEARCAST_OK */
	uint64_t bytes;	   /* of content */
	uint64_t files;
	double seconds; /* from the first data */

	/* Sent by a sender; received by a receiver. */
	uint64_t data_packets;
	uint64_t repair_packets;
	uint64_t nacks; /* received by a sender; sent by a receiver */

	/* A sender's. */
	size_t receiver_count;
	const struct nearcast_receiver *const *receivers;

	/* A receiver's. Repairs by the depth of the node that sent them; 0 is the sender. */
	uint64_t repairs_from[NEARCAST_REPAIR_ORIGINS];
	uint64_t lost_packets;
	uint64_t duplicate_packets;
	uint64_t malformed_packets;
	uint64_t bad_segments; /* failed SHA-256, and were fetched again */
	double recovery_ms;    /* the mean time from noticing a loss to its repair */
	double rtt_ms;	       /* to the sender */
	uint64_t reused_bytes; /* of content that the folder already had */

	/* Whole blocks: sent by a publisher, or fetched from nodes. */
	uint64_t moved_bytes;
	uint64_t origin_bytes; /* of those fetched: the ones that no cached replica served */

	size_t name_count;
	const struct nearcast_name *const *names;

	const char *json; /* a node's status */

	/*
	 * The SHA-256 that names all the content, in hex. NULL until that is known, and for files
	 * that a sender or receiver of the first release has made go in format 1.
	 */
	const char *root;
};

/* These return NULL only without memory. */
struct nearcast_result *nearcast_send(const struct nearcast_options *options);
struct nearcast_result *nearcast_recv(const struct nearcast_options *options);
struct nearcast_result *nearcast_publish(const struct nearcast_options *options);
struct nearcast_result *nearcast_get(const struct nearcast_options *options);
struct nearcast_result *nearcast_unpublish(const struct nearcast_options *options);
struct nearcast_result *nearcast_list(const struct nearcast_options *options);
struct nearcast_result *nearcast_node_status(const struct nearcast_options *options);
void nearcast_result_free(struct nearcast_result *result);

/*
 * Transfers in an event loop. One thread can run any number of them:
 *
 *	transfer = nearcast_recv_begin(&options);
 *	while (nearcast_transfer_step(transfer))
 *		wait until nearcast_transfer_fd() is readable, or nearcast_transfer_timeout_ns();
 *	result = nearcast_transfer_finish(transfer);
 *
 * Use a transfer from one thread at a time. Its callbacks run inside these calls, and may call only
 * nearcast_transfer_cancel() on it. Files and `fd` are read and written on the library's threads.
 */
struct nearcast_transfer;

/*
 * These wait for no node, sender or receiver. They may block to look up `node` if it is a host
 * name, to read the key file, to list the files at `paths`, and to open `folder`.
 *
 * The options are copied, but what they point to must last until the transfer is finished. A
 * transfer that cannot begin has ended at its first step, and its result says why. These return
 * NULL only without memory or a free descriptor.
 */
struct nearcast_transfer *nearcast_send_begin(const struct nearcast_options *options);
struct nearcast_transfer *nearcast_recv_begin(const struct nearcast_options *options);

/*
 * A descriptor that is readable while a step has work to do. It stays the same until the transfer
 * is finished, which closes it. Watch it level-triggered, and do not read it.
 */
int nearcast_transfer_fd(const struct nearcast_transfer *transfer);

/*
 * The time from now until a step is due even if the descriptor stays quiet; 0 if one is due. Ask
 * after each step and cancel. A sender paces its packets with this, so it is smoothest with a timer
 * finer than a millisecond, such as ppoll()'s. With a coarser one, round up.
 */
uint64_t nearcast_transfer_timeout_ns(const struct nearcast_transfer *transfer);

/*
 * Does a bounded amount of work. Returns true while the transfer goes on, and false once it has
 * ended. A step that comes early does no harm. It waits for no peer, but there are two local waits:
 * a sender whose socket is full gives it up to 60 ms to drain, and the step that stops the
 * library's threads lets a disk operation finish and removes temporary files.
 */
bool nearcast_transfer_step(struct nearcast_transfer *transfer);

/*
 * Makes the transfer fail, unless it has succeeded already. Go on stepping: it ends within about
 * 300 ms, once it has told its peers. From a signal handler or another thread, use `cancel` in the
 * options instead.
 */
void nearcast_transfer_cancel(struct nearcast_transfer *transfer);

/*
 * Frees the transfer and returns its result, which is never NULL. One that has not ended is
 * cancelled, without waiting for its peers to confirm that they have heard so.
 */
struct nearcast_result *nearcast_transfer_finish(struct nearcast_transfer *transfer);

#ifdef __cplusplus
}
#endif

#endif
