/* One AF_XDP socket, with its own frames. */
#ifndef NC_NODE_DATAPATH_XSK_H
#define NC_NODE_DATAPATH_XSK_H

#include "util/base.h"
#include "util/error.h"

struct nc_xsk;

typedef void nc_xsk_frame_fn(void *owner, const void *frame, size_t bytes);

/*
 * Tries zero-copy if *@zero_copy is set, and clears that if it has to copy. Fails with -EBUSY while
 * another socket has the queue, and for a moment after one was closed or refused zero-copy.
 */
int nc_xsk_open(struct nc_xsk **xsk, const char *interface, uint32_t queue, size_t frame_bytes,
		bool *zero_copy, struct nc_error *error);
void nc_xsk_close(struct nc_xsk *xsk);
int nc_xsk_fd(const struct nc_xsk *xsk);

/* Hands a batch of frames to @handle. */
void nc_xsk_receive(struct nc_xsk *xsk, nc_xsk_frame_fn *handle, void *owner);

/* The frame that nc_xsk_push() will queue, or NULL while the kernel holds them all. */
void *nc_xsk_next_frame(struct nc_xsk *xsk);
void nc_xsk_push(struct nc_xsk *xsk, size_t bytes);

/* Transmits what is queued. Returns false if some has to wait for another call. */
bool nc_xsk_flush(struct nc_xsk *xsk);

#endif
