#include "node/datapath/xsk.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>
#include <xdp/xsk.h>

#define RX_RING	       1024
#define MOST_TX_FRAMES 2048
#define RX_BATCH       64

struct mode {
	uint16_t bind_flags;
	uint32_t rx_frames, tx_frames;
};

static const struct mode copying = { XDP_COPY, RX_RING, 256 };

/*
 * With zero-copy, the driver receives all of the queue's traffic into these frames. There are many
 * more than the RX ring holds, so that a daemon which stops reading cannot starve the queue. Frames
 * to transmit come back only when they are on the wire, so there are more of those too.
 */
static const struct mode in_place = { XDP_ZEROCOPY | XDP_USE_NEED_WAKEUP, 8 * RX_RING,
				      MOST_TX_FRAMES };

struct nc_xsk {
	struct xsk_umem *umem;
	struct xsk_socket *socket;
	struct xsk_ring_prod fill, tx;
	struct xsk_ring_cons rx, completed;
	uint8_t *frames;
	size_t frame_bytes;
	struct mode mode;
	uint32_t free_count;
	uint64_t free[MOST_TX_FRAMES];
};

static size_t area_bytes(const struct nc_xsk *xsk)
{
	return (xsk->mode.rx_frames + xsk->mode.tx_frames) * xsk->frame_bytes;
}

static void unbind(struct nc_xsk *xsk)
{
	xsk_socket__delete(xsk->socket);
	xsk_umem__delete(xsk->umem);
	xsk->socket = NULL;
	xsk->umem = NULL;
}

static int bind_queue(struct nc_xsk *xsk, const char *interface, uint32_t queue)
{
	const struct xsk_umem_config memory = {
		.fill_size = xsk->mode.rx_frames,
		.comp_size = xsk->mode.tx_frames,
		.frame_size = xsk->frame_bytes,
	};
	const struct xsk_socket_config rings = {
		.rx_size = RX_RING,
		.tx_size = xsk->mode.tx_frames,
		.libxdp_flags = XSK_LIBXDP_FLAGS__INHIBIT_PROG_LOAD,
		.bind_flags = xsk->mode.bind_flags,
	};
	int err = xsk_umem__create(&xsk->umem, xsk->frames, area_bytes(xsk), &xsk->fill,
				   &xsk->completed, &memory);

	err = err
		      ?: xsk_socket__create(&xsk->socket, interface, queue, xsk->umem, &xsk->rx,
					    &xsk->tx, &rings);
	if (err)
		unbind(xsk);
	return err;
}

static void release(struct nc_xsk *xsk)
{
	unbind(xsk);
	if (xsk->frames)
		munmap(xsk->frames, area_bytes(xsk));
	xsk->frames = NULL;
}

static int open_in(struct nc_xsk *xsk, const struct mode *mode, const char *interface,
		   uint32_t queue)
{
	void *frames;
	int err;

	xsk->mode = *mode;
	frames = mmap(NULL, area_bytes(xsk), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
		      -1, 0);
	if (frames == MAP_FAILED)
		return -ENOMEM;
	xsk->frames = frames;
	err = bind_queue(xsk, interface, queue);
	if (err)
		release(xsk);
	return err;
}

/* A driver in zero-copy mode sleeps when it finds the fill ring empty. */
static void refill(struct nc_xsk *xsk, uint32_t count)
{
	xsk_ring_prod__submit(&xsk->fill, count);
	if (xsk_ring_prod__needs_wakeup(&xsk->fill))
		recv(nc_xsk_fd(xsk), NULL, 0, MSG_DONTWAIT);
}

int nc_xsk_open(struct nc_xsk **opened, const char *interface, uint32_t queue, size_t frame_bytes,
		bool *zero_copy, struct nc_error *error)
{
	struct nc_xsk *xsk = calloc(1, sizeof(*xsk));
	uint32_t at = 0;
	int err;

	if (!xsk)
		return nc_fail_errno(error, "%s: no memory for AF_XDP", interface);
	xsk->frame_bytes = XDP_PACKET_HEADROOM + frame_bytes <= 2048 ? 2048 : 4096;
	err = *zero_copy ? open_in(xsk, &in_place, interface, queue) : -EOPNOTSUPP;
	if (err && err != -EBUSY) {
		*zero_copy = false;
		err = open_in(xsk, &copying, interface, queue);
	}
	if (err) {
		free(xsk);
		return nc_fail(error, -err, "%s: cannot open AF_XDP on queue %u: %s%s", interface,
			       queue, strerror(-err),
			       err == -ENOBUFS ? "; raise `ulimit -l`, or grant CAP_IPC_LOCK" : "");
	}
	xsk_ring_prod__reserve(&xsk->fill, xsk->mode.rx_frames, &at);
	for (uint32_t i = 0; i < xsk->mode.rx_frames; i++)
		*xsk_ring_prod__fill_addr(&xsk->fill, at + i) = i * xsk->frame_bytes;
	refill(xsk, xsk->mode.rx_frames);
	for (; xsk->free_count < xsk->mode.tx_frames; xsk->free_count++)
		xsk->free[xsk->free_count] =
			(xsk->mode.rx_frames + xsk->free_count) * xsk->frame_bytes;
	*opened = xsk;
	return 0;
}

void nc_xsk_close(struct nc_xsk *xsk)
{
	release(xsk);
	free(xsk);
}

int nc_xsk_fd(const struct nc_xsk *xsk)
{
	return xsk_socket__fd(xsk->socket);
}

void nc_xsk_receive(struct nc_xsk *xsk, nc_xsk_frame_fn *handle, void *owner)
{
	uint32_t from = 0, to = 0, count = xsk_ring_cons__peek(&xsk->rx, RX_BATCH, &from);

	/* The fill ring has room for every frame. */
	xsk_ring_prod__reserve(&xsk->fill, count, &to);
	for (uint32_t i = 0; i < count; i++) {
		const struct xdp_desc *frame = xsk_ring_cons__rx_desc(&xsk->rx, from + i);

		handle(owner, xsk->frames + frame->addr, frame->len);
		*xsk_ring_prod__fill_addr(&xsk->fill, to + i) = frame->addr;
	}
	xsk_ring_cons__release(&xsk->rx, count);
	refill(xsk, count);
}

static uint32_t queued(struct nc_xsk *xsk)
{
	return xsk->mode.tx_frames - xsk_prod_nb_free(&xsk->tx, xsk->mode.tx_frames);
}

bool nc_xsk_flush(struct nc_xsk *xsk)
{
	/* Each call sends a small batch. */
	for (uint32_t left = queued(xsk), before = UINT32_MAX; left; left = queued(xsk)) {
		if (left >= before)
			return false;
		before = left;
		sendto(nc_xsk_fd(xsk), NULL, 0, MSG_DONTWAIT, NULL, 0);
	}
	return true;
}

void *nc_xsk_next_frame(struct nc_xsk *xsk)
{
	uint32_t from = 0, count;

	if (!xsk->free_count) {
		nc_xsk_flush(xsk);
		count = xsk_ring_cons__peek(&xsk->completed, xsk->mode.tx_frames, &from);
		for (; xsk->free_count < count; xsk->free_count++)
			xsk->free[xsk->free_count] =
				*xsk_ring_cons__comp_addr(&xsk->completed, from + xsk->free_count);
		xsk_ring_cons__release(&xsk->completed, count);
	}
	return xsk->free_count ? xsk->frames + xsk->free[xsk->free_count - 1] : NULL;
}

void nc_xsk_push(struct nc_xsk *xsk, size_t bytes)
{
	uint32_t at = 0;

	/* The ring has room for every frame. */
	xsk_ring_prod__reserve(&xsk->tx, 1, &at);
	*xsk_ring_prod__tx_desc(&xsk->tx, at) =
		(struct xdp_desc){ .addr = xsk->free[--xsk->free_count], .len = bytes };
	xsk_ring_prod__submit(&xsk->tx, 1);
}
