/*
 * A host's sockets to its node, and to the siblings that feed it. It reads in batches, with UDP GRO
 * and the kernel's timestamps.
 */
#ifndef NC_TRANSPORT_CHANNEL_H
#define NC_TRANSPORT_CHANNEL_H

#include "transport/call.h"
#include "transport/socket_reader.h"
#include "wire/socket.h"

/* The longest wait for a node's first answer. */
#define NC_UNREACHABLE_NS (4 * NC_SEC)

/* What a wait watches: an eventfd, other_fd, and the sockets to the node, the LAN and siblings. */
#define NC_CHANNEL_SOCKETS (2 + NC_STRIPES)
#define NC_CHANNEL_FDS	   (2 + NC_CHANNEL_SOCKETS)

/* What ends a wait, besides a datagram. */
struct nc_wait {
	uint64_t until_ns;
	int event_fd; /* or -1 */
	bool resting; /* only other_fd's datagrams end it; the rest gather, to be read in one batch
		       */
};

/* A socket to the sibling that feeds one stripe. */
struct nc_channel_sibling {
	struct nc_address address;
	struct nc_outlet outlet; /* its fd is -1 if there is none */
	bool closed;		 /* ICMP has said that nothing listens there */
};

/*
 * Returns where the @bytes of a sealed ODATA, RDATA or BLOCK are to be decrypted to, or NULL for in
 * place. @hdr has not been authenticated yet, and a forged packet leaves garbage there, so the
 * place must hold nothing that has been accepted, and the call must change nothing.
 */
typedef uint8_t *nc_place_fn(void *owner, const struct nc_hdr *hdr, size_t bytes);

struct nc_channel {
	struct nc_call *call;
	int fd;
	struct nc_outlet outlet;
	struct nc_sealer sealer;
	struct nc_address node, local;
	uint32_t mtu;
	size_t buffer_bytes;
	uint64_t buffers_checked_ns;
	int last_errno;	     /* of the last failed send or receive, as from ICMP; or 0 */
	const char *refusal; /* from the last REFUSED, which is unsealed and only a hint; or NULL */
	uint64_t heard_ns;
	uint64_t refused_ns; /* when ICMP last said that the node's port is closed */
	struct nc_receive_batch *batch;
	bool may_read_apart; /* the owner may set it: a busy socket then gets a thread */
	struct nc_socket_reader readers[NC_CHANNEL_SOCKETS];

	int lan_fd; /* a second socket, for multicast from the node; or -1 */
	uint64_t lan_heard_ns;
	struct nc_channel_sibling siblings[NC_STRIPES];
	const struct nc_channel_sibling *source; /* of the datagram in hand; NULL for the node */

	nc_place_fn *place;  /* the owner may set it, to spare itself a copy */
	const uint8_t *body; /* of the datagram in hand: at that place, or after its header */

	int other_fd;	  /* a socket of the owner's that ends a wait too; or -1 */
	bool other_ready; /* other_fd may be readable; the owner clears this */

	/* For a caller's event loop: its epoll set, or -1; and the descriptors in it, or -1. */
	int epoll_fd;
	int watched[NC_CHANNEL_FDS];

	/* If the owner sets this, each datagram is copied there before it is opened. */
	struct iovec sealed;
	size_t sealed_bytes; /* 0 if it did not fit */
};

/*
 * Gets an opened datagram, or just the header of a repair that would not open. @arrived_ns is when
 * it reached this host, however long it then waited.
 */
typedef void nc_datagram_fn(void *owner, const uint8_t *datagram, size_t bytes,
			    uint64_t arrived_ns);

int nc_channel_open(struct nc_channel *channel, struct nc_call *call);

/* Talks to @node from now on, through a new socket. */
int nc_channel_connect(struct nc_channel *channel, const struct nc_address *node,
		       struct nc_error *error);

/* Opens lan_fd, for the caller to bind. */
bool nc_channel_open_lan(struct nc_channel *channel);
void nc_channel_close_lan(struct nc_channel *channel);

/* An @address whose port is 0 closes the socket. */
void nc_channel_set_sibling(struct nc_channel *channel, unsigned int stripe,
			    const struct nc_address *address);
void nc_channel_send_to_sibling(struct nc_channel *channel, unsigned int stripe,
				const struct nc_message *message);

/* Safe on a zeroed one and after a failed open. */
void nc_channel_close(struct nc_channel *channel);

/* Sends to the node. A message that cannot be sent is dropped, as the network might drop it. */
void nc_channel_send(struct nc_channel *channel, const struct nc_message *message);

/* The same as an nc_send_fn. Everything goes to the node, whatever @to says. */
nc_send_fn nc_channel_send_fn;

/* Hands over one batch. Returns whether more may be waiting. */
bool nc_channel_receive(struct nc_channel *channel, nc_datagram_fn *handle, void *owner);

/* Sleeps until a signal or the end of @wait. Clears its eventfd, and sets other_ready. */
void nc_channel_sleep(struct nc_channel *channel, const struct nc_wait *wait);

static inline void nc_channel_wait(struct nc_channel *channel, int event_fd, uint64_t until_ns)
{
	nc_channel_sleep(channel, &(struct nc_wait){ .until_ns = until_ns, .event_fd = event_fd });
}

/*
 * An event loop sleeps in place of nc_channel_sleep(). Before it does, nc_channel_watch() makes the
 * epoll set hold just the descriptors that end @wait, or returns false. Afterwards,
 * nc_channel_poll() clears @event_fd and sets other_ready.
 */
bool nc_channel_watch(struct nc_channel *channel, int epoll_fd, const struct nc_wait *wait);
void nc_channel_poll(struct nc_channel *channel, int event_fd);

/*
 * Takes @fd out of the epoll set. Call it before closing other_fd or a wait's eventfd: a forked
 * child may hold a copy, which would keep it in the set.
 */
void nc_channel_unwatch(struct nc_channel *channel, int fd);

/* Says that the node does not answer, and why if that is known. */
int nc_channel_fail_silent(const struct nc_channel *channel, struct nc_error *error);

#endif
