#include "lab/pipe.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* When the queue's first frame will have been sent whole. */
static uint64_t departure_ns(const struct pipe *pipe, uint64_t *carry)
{
	uint64_t start_ns = MAX(pipe->free_ns, pipe->queue->time_ns);
	uint64_t work = pipe->queue->bytes * 8 * NC_SEC + pipe->carry;
	uint64_t rate = pipe->rate_bits_per_s;

	*carry = rate ? work % rate : 0;
	return start_ns + (rate ? work / rate : 0);
}

void pipe_advance(struct pipe *pipe, uint64_t now_ns)
{
	uint64_t rate = __atomic_load_n(&pipe->direction->rate_bits_per_s, __ATOMIC_RELAXED);

	while (pipe->queue) {
		uint64_t carry, left_ns = departure_ns(pipe, &carry);

		if (left_ns > now_ns)
			break;
		pipe->free_ns = left_ns;
		pipe->carry = carry;
		pipe->queue->time_ns = left_ns + pipe->direction->delay_ns;
		pipe->queue = pipe->queue->next;
		pipe->queued--;
	}
	/* A new rate drains the backlog too, but from now on and not in hindsight. */
	if (rate != pipe->rate_bits_per_s) {
		pipe->rate_bits_per_s = rate;
		pipe->free_ns = MAX(pipe->free_ns, now_ns);
		pipe->carry = 0;
	}
}

static void append(struct pipe_frame **head, struct pipe_frame **tail, struct pipe_frame *frame)
{
	frame->next = NULL;
	if (*head)
		(*tail)->next = frame;
	else
		*head = frame;
	*tail = frame;
}

static struct pipe_frame *take_first(struct pipe_frame **head)
{
	struct pipe_frame *frame = *head;

	*head = frame->next;
	return frame;
}

int pipe_push(struct pipe *pipe, const struct link_frame *frame)
{
	struct pipe_frame *copy;

	pipe_advance(pipe, frame->arrival_ns);
	if (pipe->rate_bits_per_s && pipe->queued >= pipe->direction->queue_packets &&
	    !frame->spared)
		return -ENOBUFS;
	copy = malloc(sizeof(*copy) + frame->bytes);
	if (!copy)
		return -ENOMEM;
	copy->time_ns = frame->arrival_ns;
	copy->bytes = frame->bytes;
	copy->late = frame->late;
	memcpy(copy->data, frame->data, frame->bytes);

	append(&pipe->head, &pipe->tail, copy);
	if (!pipe->queue)
		pipe->queue = copy;
	pipe->queued++;
	return 0;
}

static uint64_t siding_due_ns(const struct pipe *pipe)
{
	return pipe->siding ? pipe->siding->time_ns : NC_NEVER;
}

struct pipe_frame *pipe_pop(struct pipe *pipe, uint64_t now_ns)
{
	while (pipe->head != pipe->queue &&
	       pipe->head->time_ns <= MIN(now_ns, siding_due_ns(pipe))) {
		struct pipe_frame *frame = take_first(&pipe->head);

		if (!frame->late)
			return frame;
		frame->time_ns += LINK_LATE_NS;
		append(&pipe->siding, &pipe->siding_tail, frame);
	}
	return pipe->siding && pipe->siding->time_ns <= now_ns ? take_first(&pipe->siding) : NULL;
}

static uint64_t line_due_ns(const struct pipe *pipe)
{
	uint64_t carry;

	if (!pipe->head)
		return NC_NEVER;
	if (pipe->head != pipe->queue)
		return pipe->head->time_ns;
	return departure_ns(pipe, &carry) + pipe->direction->delay_ns;
}

uint64_t pipe_due_ns(const struct pipe *pipe)
{
	return MIN(line_due_ns(pipe), siding_due_ns(pipe));
}
