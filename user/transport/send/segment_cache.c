#include "transport/send/segment_cache.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define AHEAD_SEGMENTS 3

/* A stream must hold a receiver's whole window. Files can be read again. */
#define STREAM_BYTES ((NC_WINDOW_SEGMENTS + AHEAD_SEGMENTS + 1) * NC_SEGMENT_BYTES)
#define FILES_BYTES  (24 * NC_SEGMENT_BYTES)

/* A smaller segment gets memory of its own size, so that a slow stream keeps a long history. */
#define LARGE_BYTES (NC_SEGMENT_BYTES / 2)

static size_t footprint(const struct nc_segment *segment)
{
	return segment->bytes >= LARGE_BYTES ? NC_SEGMENT_BYTES : segment->bytes;
}

static void release(struct nc_supply *supply, struct nc_segment *segment)
{
	if (segment->bytes >= LARGE_BYTES && supply->spare_count < ARRAY_SIZE(supply->spares))
		supply->spares[supply->spare_count++] = segment->data;
	else
		free(segment->data);
	*segment = (struct nc_segment){};
}

static bool is_full(const struct nc_supply *supply)
{
	return supply->shared.made - supply->shared.oldest == NC_RECENT_SEGMENTS ||
	       supply->recent_bytes + NC_SEGMENT_BYTES >
		       (supply->packer.source ? FILES_BYTES : STREAM_BYTES);
}

static bool wants_next(const struct nc_supply *supply)
{
	return supply->shared.made < MIN(supply->shared.end, supply->sending + AHEAD_SEGMENTS) &&
	       !is_full(supply);
}

static bool wants_older(const struct nc_supply *supply)
{
	return supply->wanted != NC_NEVER && !supply->fetched.data;
}

/* Runs without the lock. Returns the bytes of content. */
static int make(struct nc_supply *supply, struct nc_segment *segment)
{
	int content_bytes;
	uint8_t *copy;

	supply->filling = supply->filling ?: malloc(NC_SEGMENT_BYTES);
	if (!supply->filling)
		return nc_fail(&supply->error, ENOMEM, "no memory for a segment");
	segment->data = supply->filling;
	content_bytes = nc_packer_fill(&supply->packer, segment, &supply->error);
	if (content_bytes < 0)
		return content_bytes;
	copy = segment->bytes < LARGE_BYTES ? malloc(segment->bytes) : NULL;
	if (copy)
		segment->data = memcpy(copy, segment->data, segment->bytes);
	else
		supply->filling = NULL;
	return content_bytes;
}

static void add_recent(struct nc_supply *supply, const struct nc_segment *segment,
		       uint32_t content_bytes)
{
	struct nc_supply_view *shared = &supply->shared;

	supply->recent[shared->made++ % NC_RECENT_SEGMENTS] =
		(struct nc_held_segment){ *segment, shared->content_bytes, content_bytes };
	shared->content_bytes += content_bytes;
	supply->recent_bytes += footprint(segment);
	if (nc_segment_head(segment)->kind == NC_SEGMENT_END)
		shared->end = shared->made;
}

static void time_reading(struct nc_supply *supply)
{
	if (supply->packer.source && supply->making_ns)
		supply->shared.slowest_ns =
			MAX(supply->shared.slowest_ns, nc_now_ns() - supply->making_ns);
}

static void work(void *context)
{
	struct nc_supply *supply = context;
	struct nc_worker *worker = &supply->worker;

	while (!worker->stopping) {
		struct nc_segment segment = { .transfer = supply->transfer };
		bool older = wants_older(supply);
		int content_bytes;

		if (supply->err || (!older && !wants_next(supply))) {
			pthread_cond_wait(&worker->work, &worker->lock);
			continue;
		}
		segment.number = older ? supply->wanted : supply->shared.made;
		if (!supply->filling && supply->spare_count)
			supply->filling = supply->spares[--supply->spare_count];
		supply->making_ns = nc_now_ns();
		pthread_mutex_unlock(&worker->lock);
		content_bytes = make(supply, &segment);
		pthread_mutex_lock(&worker->lock);
		time_reading(supply);
		supply->making_ns = 0;
		if (content_bytes < 0)
			supply->err = content_bytes;
		else if (older)
			supply->fetched = segment;
		else
			add_recent(supply, &segment, content_bytes);
		nc_worker_notify(worker);
	}
}

int nc_supply_open(struct nc_supply *supply, const struct nearcast_options *options,
		   uint64_t transfer, struct nc_monitor *monitor, struct nc_error *error)
{
	int err = nc_packer_open(&supply->packer, options, monitor, error);

	supply->transfer = transfer;
	supply->wanted = NC_NEVER;
	supply->shared.end = supply->packer.source ? supply->packer.layout.segments : NC_NEVER;
	supply->view = supply->shared;
	return err ?: nc_worker_start(&supply->worker, work, supply, error);
}

void nc_supply_close(struct nc_supply *supply)
{
	nc_worker_stop(&supply->worker);
	for (uint64_t i = supply->shared.oldest; i < supply->shared.made; i++)
		free(supply->recent[i % NC_RECENT_SEGMENTS].segment.data);
	for (size_t i = 0; i < ARRAY_SIZE(supply->recalled); i++)
		free(supply->recalled[i].data);
	while (supply->spare_count)
		free(supply->spares[--supply->spare_count]);
	free(supply->fetched.data);
	free(supply->filling);
	nc_packer_close(&supply->packer);
}

/* A stream keeps all that it can, for a receiver that comes late. */
static bool may_drop_oldest(const struct nc_supply *supply, uint64_t needed)
{
	uint64_t oldest = supply->shared.oldest;

	if (oldest >= supply->sending)
		return false;
	return supply->packer.source ? oldest < needed || is_full(supply)
				     : oldest < needed && is_full(supply);
}

int nc_supply_sync(struct nc_supply *supply, uint64_t needed, uint64_t sending,
		   struct nc_error *error)
{
	int err;

	pthread_mutex_lock(&supply->worker.lock);
	supply->sending = sending;
	while (may_drop_oldest(supply, needed)) {
		struct nc_segment *oldest =
			&supply->recent[supply->shared.oldest++ % NC_RECENT_SEGMENTS].segment;

		supply->recent_bytes -= footprint(oldest);
		release(supply, oldest);
	}
	if (supply->fetched.data) {
		struct nc_segment *place =
			&supply->recalled[supply->next_recalled++ % ARRAY_SIZE(supply->recalled)];

		release(supply, place);
		*place = supply->fetched;
		supply->fetched = (struct nc_segment){};
		supply->wanted = NC_NEVER;
	}
	time_reading(supply);
	supply->shared.full = is_full(supply);
	supply->view = supply->shared;
	err = supply->err;
	if (err)
		*error = supply->error;
	else if (wants_next(supply))
		pthread_cond_signal(&supply->worker.work);
	pthread_mutex_unlock(&supply->worker.lock);
	return err;
}

const struct nc_segment *nc_supply_find(struct nc_supply *supply, uint64_t number)
{
	if (number >= supply->view.made)
		return NULL;
	if (number >= supply->view.oldest)
		return &supply->recent[number % NC_RECENT_SEGMENTS].segment;
	for (size_t i = 0; i < ARRAY_SIZE(supply->recalled); i++) {
		if (supply->recalled[i].data && supply->recalled[i].number == number)
			return &supply->recalled[i];
	}
	/* Only this thread writes `wanted`. */
	if (supply->packer.source && supply->wanted == NC_NEVER) {
		pthread_mutex_lock(&supply->worker.lock);
		supply->wanted = number;
		pthread_cond_signal(&supply->worker.work);
		pthread_mutex_unlock(&supply->worker.lock);
	}
	return NULL;
}

uint64_t nc_supply_content_before(const struct nc_supply *supply, struct nc_position at,
				  const struct nc_shape *shape)
{
	const struct nc_held_segment *held = &supply->recent[at.segment % NC_RECENT_SEGMENTS];

	if (at.segment >= supply->view.made)
		return supply->view.content_bytes;
	return held->content_before + MIN(at.packet * shape->packet_bytes, held->content_bytes);
}
