/*
 * libnearcast: sends files or a stream to a group, and receives them; publishes files under a name,
 * and fetches them. It needs no privileges.
 *
 * Zero an options structure, set its `size` to its sizeof, then set what you need. Structures
 * only ever grow at their end. A call blocks until its transfer ends; calls on different threads
 * are independent. Ignore SIGPIPE and SIGXFSZ to get failed writes as errors.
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

#ifdef __cplusplus
}
#endif

#endif
