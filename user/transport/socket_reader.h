/*
 * Reads a socket in batches. At high rates the kernel's copying is a fifth of a receiver's work, so
 * a reader can then move to a thread of its own, which fills batches while the owner opens others.
 */
#ifndef NC_TRANSPORT_SOCKET_READER_H
#define NC_TRANSPORT_SOCKET_READER_H

#include <sys/socket.h>

#include "transport/flow_meter.h"
#include "util/pool.h"

#define NC_BATCH_MESSAGES 32
#define NC_READER_BATCHES 3

/* A message is one datagram, or as many as GRO has merged. */
struct nc_receive_batch {
	int count; /* of messages, or a negative errno */
	struct mmsghdr headers[NC_BATCH_MESSAGES];
	struct iovec parts[NC_BATCH_MESSAGES];
	union {
		struct cmsghdr align;
		char bytes[CMSG_SPACE(sizeof(struct timespec)) + CMSG_SPACE(sizeof(int))];
	} ancillary[NC_BATCH_MESSAGES];
	/* The extra bytes keep the buffers from all starting in one set of the CPU's cache. */
	uint8_t data[NC_BATCH_MESSAGES][UINT16_MAX + 1 + 64];
};

/* Reads up to @most messages, and does not wait. */
void nc_batch_read(struct nc_receive_batch *batch, int fd, unsigned int most);

/* Starts as zeros. */
struct nc_socket_reader {
	int fd;
	struct nc_pool pool; /* its event_fd is readable when a batch has been filled */
	struct nc_job_queue queue;
	struct nc_reader_job *jobs;
	uint64_t filled, taken;
	struct nc_flow_meter flow; /* before it runs */

	/* For the thread. */
	unsigned int most_messages;
	bool may_rest, is_resting;
};

static inline bool nc_socket_reader_is_running(const struct nc_socket_reader *reader)
{
	return reader->pool.thread_count;
}

/*
 * Notes a @batch that the owner has read from @fd itself, and starts the thread if data comes fast.
 * The owner goes on as before if that cannot be done.
 */
void nc_socket_reader_observe(struct nc_socket_reader *reader, int fd,
			      const struct nc_receive_batch *batch, uint64_t now_ns);

/* Notes which batches have been filled, and clears event_fd. */
static inline void nc_socket_reader_collect(struct nc_socket_reader *reader)
{
	nc_pool_collect(&reader->pool);
}

/*
 * The oldest of those, or NULL. Take and give back until there is none, as event_fd does not
 * announce them twice.
 */
struct nc_receive_batch *nc_socket_reader_take(struct nc_socket_reader *reader);
void nc_socket_reader_give_back(struct nc_socket_reader *reader);

/* Before the socket is closed. A batch that has been taken stays valid; the others are lost. */
void nc_socket_reader_stop(struct nc_socket_reader *reader);
void nc_socket_reader_free(struct nc_socket_reader *reader);

#endif
