/*
 * The frames in one direction of a link: a drop-tail queue, drained at the link's rate into a
 * delay line. It is handed the time, and works from the kernel's arrival stamps, so a relay that
 * runs late sends late but drops exactly what a punctual one would.
 */
#ifndef NC_LAB_PIPE_H
#define NC_LAB_PIPE_H

#include "nearcast/link.h"
#include "util/base.h"

struct pipe_frame {
	struct pipe_frame *next;
	uint64_t time_ns; /* in the queue, when it arrived; in the delay line, when it is due */
	uint16_t bytes;
	bool late;
	uint8_t data[];
};

/* One list, oldest first: the delay line runs from @head up to @queue, and the queue from there. */
struct pipe {
	struct link_direction *direction;
	struct pipe_frame *head, *queue, *tail;
	struct pipe_frame *siding, *siding_tail; /* late frames wait here, after the delay line */
	uint32_t queued;
	uint64_t rate_bits_per_s; /* the setting, as last seen */
	uint64_t free_ns;	  /* when the last frame to leave the queue had been sent whole */
	uint64_t carry;		  /* what rounding took from @free_ns, times the rate */
};

/* Copies @frame in. Returns 0, -ENOBUFS if the queue is full, or -ENOMEM. */
int pipe_push(struct pipe *pipe, const struct link_frame *frame);

/* Moves what has left the queue by @now_ns into the delay line. */
void pipe_advance(struct pipe *pipe, uint64_t now_ns);

/* Takes out the next frame if it is due. The caller frees it. */
struct pipe_frame *pipe_pop(struct pipe *pipe, uint64_t now_ns);

/* When a frame will next be due, or NC_NEVER if there is none. */
uint64_t pipe_due_ns(const struct pipe *pipe);

static inline bool pipe_is_empty(const struct pipe *pipe)
{
	return !pipe->head && !pipe->siding;
}

#endif
