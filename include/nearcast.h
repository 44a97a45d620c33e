/*
 * libnearcast: sends files or a stream to a group, and receives them; publishes files under a name,
 * and fetches them. It needs no privileges.
 *
 * Zero an options structure, set its `size` to its sizeof, then set what you need. Structures
 * only ever grow at their end. A call blocks until its transfer ends, except for those under
 * "Transfers in an event loop"; calls on different threads are independent. Ignore SIGPIPE and
 * SIGXFSZ to get failed writes as errors.
 *
 * A call returns a result, whose `status` says how it went. Free it with nearcast_result_free().
 * It is NULL only if there is no memory.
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

/* What `on_progress` is told. */
struct nearcast_progress {
	bool started; /* false while waiting for receivers, or for a sender */
	uint32_t receivers;
	uint64_t bytes;
	uint64_t total_bytes; /* 0 while unknown */
	bool sender_heard;    /* a receiver has a sender, which may still wait for others */
	bool joined;	      /* a sender's node has accepted it as the group's one sender */
};

/* Why a call has failed, where a program may want to act on that. */
enum nearcast_reason {
	NEARCAST_OTHER_REASON = 0,
	NEARCAST_NOT_FOUND,	 /* there is no such name, or no such path in it */
	NEARCAST_GROUP_BUSY,	 /* the group has another sender */
	NEARCAST_UNTRUSTED,	 /* it is not signed as `trust_file` or a node demands */
	NEARCAST_OUTDATED,	 /* its version is below `least_version` */
	NEARCAST_CHANGED,	 /* the name no longer stands for `root` */
	NEARCAST_STORE_FULL,	 /* the node has no room to publish it */
	NEARCAST_ARRIVAL_FAILED, /* all was verified, but `on_arrival` has failed */
	NEARCAST_LOST_CONTACT,	 /* the node or the sender has been silent */
};

enum nearcast_kind {
	NEARCAST_FILE = 1,
	NEARCAST_DIRECTORY = 2,
	NEARCAST_SYMLINK = 3,
	NEARCAST_SPECIAL = 4, /* a device, a FIFO or a socket */
};

/* Something in a published tree. */
struct nearcast_entry {
	const char *path;   /* as it would be below the output folder */
	const char *target; /* of a symlink, or NULL */
	enum nearcast_kind kind;
	uint32_t mode;
	uint64_t bytes;
	int64_t mtime_s;  /* since 1970 */
	const char *root; /* of the whole tree, in hex */
};

struct nearcast_result;

/* One structure serves every call. Zero is each field's default. */
struct nearcast_options {
	size_t size;	      /* sizeof(struct nearcast_options) */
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
	const char *folder;  /* or a block device */
	bool no_sync;	     /* do not wait for stable storage, in a folder or at `fd` */
	uint64_t reorder_us; /* how long a gap inside a chunk waits for its NACK; 0 is 1 ms */

	int fd; /* the stream to send; or where to write, with no `folder` */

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

	/* nearcast_send(): then publish the files under this name too, from the same reading. */
	const char *publish;

	/* Sending and publishing. */
	const char *const *excludes; /* patterns, as rsync's */
	size_t exclude_count;
	const char *sign_file; /* a signer's key; withdrawing takes it too */
	uint64_t version;      /* 0 is the time, in ns since 1970 */
	uint32_t copies;       /* the nodes that pin a publication; 0 is 1 */
	bool no_compress;      /* never compress a block */

	/* At both ends: owners, all mode bits, hard links, attributes and special files. */
	bool archive;

	/* Receiving and fetching, into a folder. */
	bool delete_others; /* what is not listed goes from the top-level directories */
	bool atomic;	    /* the new tree replaces the old in one rename */

	const char *secret_file; /* at both ends: only those who have it can read the content */
	const char *trust_file;	 /* receiving and fetching: the signers that are accepted */
	uint64_t least_version;	 /* the same: an older version is refused */

	/* Sending: wait for these hosts, and fail unless each of them verifies everything. */
	const char *const *expected_hosts;
	size_t expected_host_count;

	/* Receiving. */
	const char *host_name; /* as the sender is told it; NULL is the system's */

	/*
	 * Optional. Called on a thread of the library's, for as long as it needs, once everything
	 * has been verified and before the sender is told so. It returns NULL, or why the host has
	 * failed. After a cancel, the call waits for it to return.
	 */
	const char *(*on_arrival)(void *context, const struct nearcast_result *result);

	/*
	 * The `transfer` and `receiver` of an earlier call's result. That transfer is not taken
	 * again: its sender is told `skip_error`, or that it was verified, and the call waits for
	 * another.
	 */
	uint64_t skip_transfer, skip_receiver;
	const char *skip_error;
	bool skip_unfinished; /* its `on_arrival` was interrupted: do only that again, and end */
	bool may_return; /* a cancel is not told to a sender with which a later call can resume */

	bool from_now;	    /* receiving: join a stream where it is, whatever its age */
	bool no_wait;	    /* sending a stream: drop a receiver that stalls, and hold nobody up */
	bool last_of_group; /* fetching: `group` is a group; take what it last published */
	bool ranged;	    /* fetching a single file to `fd` or `on_data`: only the range below */
	uint8_t reserved_3[2];

	/* Fetching, warming and listing files. */
	const char *only; /* a file or directory, by its path below the output folder */
	const char *root; /* in hex: fail unless the name stands for this */

	/* A range is cut at the file's end. A negative offset counts back from there. */
	int64_t range_offset;
	uint64_t range_bytes;

	/*
	 * Optional, and called on a thread of the library's, one at a time. Each may block, and
	 * returns false to make the call fail. `on_entry` is told of each entry that was asked for,
	 * before any content. `on_data` takes a single file's verified bytes in place of `fd`.
	 */
	bool (*on_entry)(void *context, const struct nearcast_entry *entry);
	bool (*on_data)(void *context, const void *data, size_t bytes);
};

/* What a sender knows of one receiver. */
struct nearcast_receiver {
	const char *host;
	const char *address;
	const char *error; /* NULL if it verified everything */
	double seconds;	   /* from the start to its result */
	double rtt_ms;
	uint64_t lost_packets;
	bool caught_up;	  /* it was too slow for the others, and fetched data at its own pace */
	const char *note; /* what else a verified receiver has to tell, or NULL */
};

/* A published name. */
struct nearcast_name {
	const char *name;
	const char *origin; /* the node that pins it */
	const char *root;   /* the SHA-256 of its root block, in hex */
	uint64_t bytes;
	uint64_t files;
	uint64_t published_ns; /* since 1970 */
	uint64_t version;
	const char *signer; /* its public key, or NULL */
	uint32_t copies;    /* the nodes that pin it */
	uint32_t wanted_copies;
};

/* What a host that follows a group has said of itself. */
struct nearcast_host {
	const char *name;
	const char *root;    /* of the last version that it took, in hex, or NULL */
	const char *error;   /* of its last attempt, or NULL */
	uint64_t version;    /* or 0 */
	uint64_t arrived_ns; /* since 1970, by its own clock */

	/* Not read by nearcast_report_host(). */
	const char *address;
	uint64_t silent_ms; /* since its last report */
};

#define NEARCAST_REPORT_HOST_MS 10000 /* a following host reports at least this often */

#define NEARCAST_REPAIR_ORIGINS 8 /* the depths that `repairs_from` tells apart */

/* The library allocates it, with all that it points to. */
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

	/* From nearcast_list(). */
	size_t name_count;
	const struct nearcast_name *const *names;

	const char *json; /* a node's status */

	/*
	 * The SHA-256 that names all the content, in hex. NULL until that is known, and for files
	 * that a sender or receiver of the first release has made go in format 1.
	 */
	const char *root;

	enum nearcast_reason reason; /* of a failure */
	uint64_t transfer;	     /* a push's random ID, or 0 until it is known */
	uint64_t receiver;	     /* a receiver's random ID in it */
	bool stream;		     /* it was a stream, and not files */
	uint64_t version;	     /* or 0 if it has none */
	const char *signer;	     /* the public key that `trust_file` has accepted, or NULL */

	/* A sender's: the `expected_hosts` that never joined. */
	size_t missing_host_count;
	const char *const *missing_hosts;

	/* From nearcast_hosts(). */
	size_t host_count;
	const struct nearcast_host *const *hosts;
};

/*
 * Sends `paths`, or the stream at `fd`, to the receivers of `group`. It succeeds only if every one
 * that joined has verified everything. The result's `receivers` has each one's outcome.
 */
struct nearcast_result *nearcast_send(const struct nearcast_options *options);

/* Receives one transfer of `group`, into `folder` or to `fd`. It may start before the sender. */
struct nearcast_result *nearcast_recv(const struct nearcast_options *options);

/* Stores `paths` at the host's node, and then makes the name in `group` stand for them. */
struct nearcast_result *nearcast_publish(const struct nearcast_options *options);

/* Fetches and verifies the name in `group`, into `folder`, to `fd` or to `on_data`. */
struct nearcast_result *nearcast_get(const struct nearcast_options *options);

/* Withdraws the name in `group`. */
struct nearcast_result *nearcast_unpublish(const struct nearcast_options *options);

/* Lists every published name, in the result's `names`. */
struct nearcast_result *nearcast_list(const struct nearcast_options *options);

/* Puts what `nearcast status --json` prints in the result's `json`. */
struct nearcast_result *nearcast_node_status(const struct nearcast_options *options);

/* Frees a result, and all that it points to. */
void nearcast_result_free(struct nearcast_result *result);

/* Reads the options and the files of keys that they name, and contacts nobody. */
struct nearcast_result *nearcast_check(const struct nearcast_options *options);

/* Has the host's node fetch and keep a name's content, or its `only` part. */
struct nearcast_result *nearcast_warm(const struct nearcast_options *options);

/* Tells `on_entry` what a name has, or its `only` part, and fetches none of the content. */
struct nearcast_result *nearcast_list_files(const struct nearcast_options *options);

/* Tells the resolver which version a host that follows `group` has. */
struct nearcast_result *nearcast_report_host(const struct nearcast_options *options,
					     const struct nearcast_host *host);

/* Lists the hosts that have been reported for `group`, by name, in the result's `hosts`. */
struct nearcast_result *nearcast_hosts(const struct nearcast_options *options);

/*
 * Transfers in an event loop. One thread can run any number of them:
 *
 *	transfer = nearcast_recv_begin(&options);
 *	while (nearcast_transfer_step(transfer))
 *		wait until nearcast_transfer_fd() is readable,
 *		or for nearcast_transfer_timeout_ns();
 *	result = nearcast_transfer_finish(transfer);
 *
 * Use a transfer from one thread at a time. Its callbacks run inside these calls, and may call only
 * nearcast_transfer_cancel() on it. Files and `fd` are read and written on the library's threads.
 */
struct nearcast_transfer;

/*
 * These start what nearcast_send() and nearcast_recv() do, and wait for no node, sender or
 * receiver. They may block to look up `node` if it is a host name, to read the key file, to list
 * the files at `paths`, and to open `folder`.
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
