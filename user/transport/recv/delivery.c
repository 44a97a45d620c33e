#include "transport/recv/delivery.h"

#include <errno.h>
#include <stdlib.h>

#define COMPANY_NS (20 * NC_MS) /* that a block waits for another to be hashed with */

static struct nc_delivery_job *job_of(struct nc_job *job)
{
	return container_of(job, struct nc_delivery_job, job);
}

int nc_delivery_open(struct nc_delivery *delivery, const struct nc_sink_target *target,
		     struct nc_error *error)
{
	int err = nc_unpacker_open(&delivery->unpacker, target, error);

	delivery->so_far = nc_unpacker_progress(&delivery->unpacker);
	nc_pool_add_queue(&delivery->pool, &delivery->hasher_queue);
	nc_pool_add_queue(&delivery->pool, &delivery->queue);
	delivery->hasher.queue = &delivery->hasher_queue;
	return err ?: nc_pool_open(&delivery->pool, NULL, error);
}

bool nc_delivery_start(struct nc_delivery *delivery)
{
	const struct nc_journal *journal = &delivery->unpacker.journal;
	struct nc_window *window = delivery->window;

	delivery->unpacker.format_1 = !window->shape.base;
	if (window->shape.base)
		window->map = &delivery->map;
	if (window->map && delivery->unpacker.sink.target.folder)
		window->sought_below = 1;
	for (size_t i = window->shape.base ? 0 : journal->count; i--;) {
		if (!nc_window_hold(window, journal->notes[i].segment))
			return false;
	}
	return true;
}

void nc_delivery_start_at(struct nc_delivery *delivery, uint64_t first)
{
	delivery->next = delivery->so_far.next = delivery->unpacker.so_far.next = first;
	delivery->unpacker.midway = first;
}

void nc_delivery_stop(struct nc_delivery *delivery)
{
	nc_pool_close(&delivery->pool);
}

void nc_delivery_close(struct nc_delivery *delivery, bool keep)
{
	nc_delivery_stop(delivery);
	nc_unpacker_close(&delivery->unpacker, keep && !delivery->err && !delivery->broken);
	nc_hasher_free(&delivery->hasher);
	nc_block_map_free(&delivery->map);
	for (size_t i = 0; i < ARRAY_SIZE(delivery->jobs); i++) {
		free(delivery->jobs[i].decoded.room);
		delivery->jobs[i].decoded = (struct nc_decoded){};
	}
}

/* These run on the pool. After one has failed, no other touches the sink. */

static void commit(struct nc_job *pool_job)
{
	struct nc_delivery_job *job = job_of(pool_job);
	struct nc_delivery *delivery = job->delivery;

	job->outcome = delivery->broken ? 0 : job->step(job);
	delivery->broken |= job->outcome < 0;
	job->so_far = nc_unpacker_progress(&delivery->unpacker);
}

static void verify(struct nc_job *pool_job)
{
	struct nc_delivery_job *job = job_of(pool_job);

	job->decode_err = nc_unpacker_decode(&job->delivery->unpacker, &job->provenance.segment,
					     job->listed, nc_hash_job_digest(&job->hashing),
					     &job->decoded, &job->decode_error);
	job->verified = job->decode_err != -EBADMSG && nc_provenance_verify(&job->provenance) &&
			!job->decode_err;
}

static int write_segment(struct nc_delivery_job *job)
{
	struct nc_delivery *delivery = job->delivery;

	return job->verified ? nc_unpacker_take(&delivery->unpacker, &job->decoded.segment,
						&delivery->commit_error)
			     : 0;
}

static int recall_block(struct nc_delivery_job *job)
{
	return nc_sink_recall(&job->delivery->unpacker.sink, &job->block, job->cut_bits,
			      &job->delivery->commit_error);
}

static int recall_note(struct nc_delivery_job *job)
{
	struct nc_unpacker *unpacker = &job->delivery->unpacker;

	return nc_unpacker_recall_note(unpacker,
				       &unpacker->journal.notes[job->delivery->notes_read],
				       &job->delivery->commit_error);
}

static int copy_block(struct nc_delivery_job *job)
{
	return nc_sink_copy(&job->delivery->unpacker.sink, &job->delivery->commit_error);
}

/* Nothing changes the map by now. */
static int finish(struct nc_delivery_job *job)
{
	struct nc_delivery *delivery = job->delivery;
	int err = delivery->map.manifest
			  ? nc_block_map_check_root(&delivery->map,
						    delivery->unpacker.sink.target.secret,
						    &delivery->commit_error)
			  : 0;

	return err ?: nc_sink_finish(&delivery->unpacker.sink, &delivery->commit_error);
}

/* The rest runs on the network's thread. */

/* A record that the secret does not open may be a relay's work, until the sender has sent it. */
static int check_secret(const struct nc_delivery_job *job, struct nc_error *error)
{
	if (!job->decode_err || job->decode_err == -EBADMSG ||
	    (job->decode_err == -ENOKEY && !job->slot->failures))
		return 0;
	*error = job->decode_error;
	return job->decode_err;
}

static void on_written(struct nc_delivery_job *job)
{
	struct nc_delivery *delivery = job->delivery;
	struct nc_slot *slot = job->slot;

	delivery->err = nc_provenance_end(&job->provenance, slot, &delivery->error)
				?: check_secret(job, &delivery->error);
	if (delivery->err)
		return;
	if (!job->outcome) {
		delivery->next = MIN(delivery->next, slot->segment.number);
		if (!job->verified)
			delivery->on_bad(delivery->owner, slot);
		return;
	}
	if (delivery->map.manifest && job->listed)
		delivery->err =
			nc_block_map_take(&delivery->map, &job->decoded.segment, &delivery->error);
	delivery->may_copy = true;
	if (!delivery->err)
		nc_window_close(delivery->window, slot);
}

/* Live data may have opened a slot meanwhile. That fills as usual, and is then not written. */
static void on_block_recalled(struct nc_delivery_job *job)
{
	struct nc_delivery *delivery = job->delivery;
	uint64_t number = delivery->map.examined;

	delivery->recalling = false;
	delivery->may_copy = true;
	if (job->outcome == NC_RECALL_SEARCHING)
		return;
	nc_block_map_pass(&delivery->map, job->outcome == NC_RECALL_WRITTEN);
	if (job->outcome == NC_RECALL_WRITTEN && !nc_window_find(delivery->window, number))
		nc_window_mark_done(delivery->window, number);
}

static void on_note_recalled(struct nc_delivery_job *job)
{
	struct nc_delivery *delivery = job->delivery;

	delivery->may_copy = true;
	nc_window_release(delivery->window,
			  delivery->unpacker.journal.notes[delivery->notes_read++].segment,
			  job->outcome);
}

static void on_copied(struct nc_delivery_job *job)
{
	job->delivery->may_copy = job->outcome;
}

static void on_done(struct nc_job *pool_job)
{
	struct nc_delivery_job *job = job_of(pool_job);
	struct nc_delivery *delivery = job->delivery;
	struct nc_window *window = delivery->window;

	job->busy = false;
	delivery->busy--;
	delivery->finished_jobs++;
	if (!delivery->err && job->outcome < 0) {
		delivery->err = job->outcome;
		delivery->error = delivery->commit_error;
	}
	if (delivery->err)
		return;
	delivery->so_far = job->so_far;
	if (job->so_far.listed && window->map && !delivery->map.manifest)
		nc_block_map_begin(&delivery->map, &delivery->unpacker.manifest);
	window->any_order = job->so_far.any_order;
	if (job->then)
		job->then(job);
	window->end = delivery->map.end ?: job->so_far.end;
}

static void on_hashed(struct nc_hash_job *hashing)
{
	struct nc_delivery_job *job = container_of(hashing, struct nc_delivery_job, hashing);

	nc_pool_submit(&job->delivery->queue, &job->job,
		       (struct nc_job_stages){ NULL, job->slot ? verify : NULL, commit, on_done });
}

/*
 * Blocks leave the lanes in any order, which a reader of standard output could not take. The ID of
 * a compressed block is not the hash of its record.
 */
static bool gains_from_lanes(const struct nc_delivery *delivery, const struct nc_segment *segment)
{
	return delivery->so_far.any_order && !delivery->unpacker.format_1 &&
	       segment->bytes >= NC_LEAST_LANE_BYTES &&
	       nc_segment_head(segment)->kind == NC_SEGMENT_BLOCK &&
	       nc_segment_head(segment)->encoding != NC_ENCODING_ZSTD;
}

static void submit(struct nc_delivery *delivery, struct nc_delivery_job *job,
		   int (*step)(struct nc_delivery_job *job),
		   void (*then)(struct nc_delivery_job *job))
{
	const struct nc_segment *segment = &job->provenance.segment;

	job->delivery = delivery;
	job->step = step;
	job->then = then;
	job->listed = delivery->so_far.listed;
	job->busy = true;
	delivery->busy++;
	job->hashing = (struct nc_hash_job){ .done = on_hashed };
	if (job->slot && gains_from_lanes(delivery, segment)) {
		job->hashing.message.data = nc_segment_body(segment);
		job->hashing.message.bytes = segment->bytes - NC_LEAST_SEGMENT;
	}
	nc_hasher_add(&delivery->hasher, &job->hashing, NULL, COMPANY_NS);
}

/* Until it is known what a transfer holds, a segment cannot be verified ahead of its turn. */
static bool has_its_turn(const struct nc_delivery *delivery, uint64_t number)
{
	const struct nc_unpacked *so_far = &delivery->so_far;

	if (so_far->any_order)
		return !delivery->recalling || number != delivery->map.examined;
	return number == delivery->next &&
	       (so_far->listed || so_far->stream || number == so_far->next);
}

static bool is_ready(const struct nc_delivery *delivery, const struct nc_slot *slot)
{
	return slot->state == NC_SLOT_WHOLE &&
	       !delivery->jobs[slot - delivery->window->slots].busy &&
	       has_its_turn(delivery, slot->segment.number);
}

static void submit_whole_segments(struct nc_delivery *delivery)
{
	struct nc_window *window = delivery->window;

	for (unsigned int i = 0; i < window->open_count;) {
		struct nc_slot *slot = window->open[i++];
		struct nc_delivery_job *job = &delivery->jobs[slot - window->slots];
		const struct nc_mapped_segment *mapped;

		if (!is_ready(delivery, slot))
			continue;
		mapped = nc_block_map_find(&delivery->map, slot->segment.number);
		if (mapped && mapped->recalled) {
			nc_window_close(window, slot);
			i--;
			continue;
		}
		if (!nc_provenance_begin(&job->provenance, delivery->call, window, slot))
			continue;
		job->slot = slot;
		delivery->next = slot->segment.number + 1;
		submit(delivery, job, write_segment, on_written);
	}
	/* The root comes last, so few blocks are left once it is here. */
	if (delivery->map.end || nc_now_ns() >= nc_hasher_due_ns(&delivery->hasher))
		nc_hasher_flush(&delivery->hasher);
}

/* Stops at the first block that the sink may have. */
static void examine(struct nc_delivery *delivery)
{
	struct nc_delivery_job *job = &delivery->sink_job;
	struct nc_window *window = delivery->window;
	struct nc_block_map *map = &delivery->map;
	int ret;

	while ((ret = nc_block_map_advance(map, &delivery->error)) > 0) {
		if (delivery->so_far.may_reuse && !nc_window_is_done(window, map->examined) &&
		    !nc_window_find(window, map->examined))
			break;
		nc_block_map_pass(map, false);
	}
	delivery->err = MIN(ret, 0);
	if (ret <= 0)
		return;
	job->block = map->segments[map->examined].block;
	job->cut_bits = map->cut_bits;
	delivery->recalling = true;
	submit(delivery, job, recall_block, on_block_recalled);
}

/* What lets the network go on comes first. */
static void submit_sink_work(struct nc_delivery *delivery)
{
	struct nc_delivery_job *job = &delivery->sink_job;
	const struct nc_window *window = delivery->window;
	const struct nc_block_map *map = &delivery->map;

	if (map->manifest)
		examine(delivery);
	if (job->busy || delivery->err)
		return;
	if (window->any_order && !window->map &&
	    delivery->notes_read < delivery->unpacker.journal.count)
		submit(delivery, job, recall_note, on_note_recalled);
	else if (delivery->may_copy && delivery->so_far.may_reuse && delivery->so_far.listed)
		submit(delivery, job, copy_block, on_copied);
	else if (window->done_below == window->end && map->examined == map->end && !delivery->busy)
		submit(delivery, job, finish, NULL);
}

/* A segment that no table has described may be a block that the sink has, so it is not sought. */
static void limit_window(struct nc_delivery *delivery)
{
	const struct nc_block_map *map = &delivery->map;
	struct nc_window *window = delivery->window;

	if (!window->sought_below)
		return;
	if (delivery->so_far.stream)
		window->sought_below = 0;
	else if (map->manifest)
		window->sought_below = map->examined + (map->examined == map->next_table);
	else
		window->sought_below = MAX(delivery->so_far.listing_segments, 1);
}

int nc_delivery_run(struct nc_delivery *delivery, struct nc_error *error)
{
	nc_pool_collect(&delivery->pool);
	if (!delivery->err && !delivery->so_far.sink.whole) {
		submit_whole_segments(delivery);
		if (!delivery->sink_job.busy)
			submit_sink_work(delivery);
		limit_window(delivery);
	}
	if (!delivery->err && delivery->window->out_of_memory)
		delivery->err =
			nc_fail(&delivery->error, ENOMEM, "no memory for the list of segments");
	if (delivery->err)
		*error = delivery->error;
	return delivery->err;
}

struct nc_holdings nc_delivery_holdings(const struct nc_delivery *delivery)
{
	const struct nc_window *window = delivery->window;

	if (!delivery->so_far.may_reuse || (window->shape.packet_bytes && !window->map))
		return (struct nc_holdings){};
	return nc_block_map_holdings(&delivery->map, window->frontier.segment);
}

bool nc_delivery_root(const struct nc_delivery *delivery, struct nc_block_id *root)
{
	const struct nc_block_map *map = &delivery->map;

	*root = map->end ? map->segments[map->end - 1].block.ref.id : delivery->so_far.stream_root;
	return delivery->so_far.sink.whole && !delivery->unpacker.midway &&
	       (map->end || delivery->so_far.stream);
}
