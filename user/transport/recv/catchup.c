#include "transport/recv/catchup.h"

#define PATIENCE_NS (500 * NC_MS)
#define STALLED_NS  (3 * NC_SEC)
#define MOST_MISSES 3
#define REST_NS	    NC_SEC

static void leave_to_nacks(struct nc_catchup_lane *lane, uint64_t now_ns)
{
	struct nc_catchup *catchup = lane->catchup;

	nc_pull_end(&lane->pull);
	if (lane->slot)
		lane->slot->state = NC_SLOT_FILLING;
	lane->slot = NULL;
	if (++catchup->misses >= MOST_MISSES)
		catchup->resting_until_ns = now_ns + REST_NS;
}

static const struct nc_mapped_segment *mapped_of(const struct nc_window *window,
						 const struct nc_slot *slot)
{
	return window->map ? nc_block_map_find(window->map, slot->segment.number) : NULL;
}

/* A replica is a record alone, which gets its head here. In format 1 it is the whole segment. */
static void on_pull_changed(struct nc_pull *pull)
{
	struct nc_catchup_lane *lane = container_of(pull, struct nc_catchup_lane, pull);
	struct nc_slot *slot = lane->slot;
	const struct nc_mapped_segment *mapped =
		slot ? mapped_of(lane->catchup->window, slot) : NULL;

	if (slot && pull->state == NC_PULL_WHOLE) {
		struct nc_record record = nc_pieces_record(&pull->pieces);

		lane->slot = NULL;
		lane->catchup->misses = lane->catchup->resting_until_ns = 0;
		lane->catchup->result->moved_bytes += pull->pieces.bytes;
		slot->segment.bytes = pull->pieces.bytes;
		slot->state = NC_SLOT_WHOLE;
		if (mapped)
			nc_segment_describe_record(&slot->segment, NC_SEGMENT_BLOCK, &mapped->block,
						   &record, 0);
	} else if (!slot || pull->state == NC_PULL_FAILED ||
		   (!mapped && ntohl(pull->answer.ref.bytes) < NC_LEAST_SEGMENT) ||
		   !nc_pull_start(pull,
				  mapped ? nc_segment_body(&slot->segment) : slot->segment.data,
				  nc_now_ns())) {
		leave_to_nacks(lane, nc_now_ns());
	}
}

static struct nc_block_ref ref_of(const struct nc_window *window, const struct nc_slot *slot)
{
	const struct nc_mapped_segment *mapped = mapped_of(window, slot);

	return mapped ? mapped->block.ref
		      : (struct nc_block_ref){
				nc_block_of_segment(slot->segment.transfer, slot->segment.number), 0
			};
}

/* A replica may be stored otherwise than the sender has it, but is never larger than this. */
static uint32_t most_bytes(const struct nc_window *window, const struct nc_slot *slot)
{
	const struct nc_mapped_segment *mapped = mapped_of(window, slot);

	return mapped ? NC_LEAST_SEGMENT + ntohl(mapped->block.ref.bytes) + NC_SECRET_ADDED_BYTES
		      : NC_SEGMENT_BYTES;
}

static bool open_lane(struct nc_catchup *catchup, const struct nc_slot *slot, uint8_t flags,
		      uint64_t now_ns)
{
	struct nc_catchup_lane *lane = &catchup->lanes[slot - catchup->window->slots];

	nc_puller_init(&catchup->puller, nc_channel_send_fn, catchup->channel,
		       catchup->channel->buffer_bytes);
	nc_pull_end(&lane->pull);
	lane->catchup = catchup;
	lane->pull = (struct nc_pull){
		.request = {
			.ref = ref_of(catchup->window, slot),
			.mtu = htons(catchup->channel->mtu),
			.flags = NC_OPEN_SEEK | flags,
			.abilities = NC_TAKES_RECORDS,
		},
		.patience_ns = PATIENCE_NS,
		.changed = on_pull_changed,
	};
	return nc_pull_open(&catchup->puller, &lane->pull, &catchup->channel->node, now_ns);
}

uint64_t nc_catchup_run(struct nc_catchup *catchup, uint64_t now_ns)
{
	struct nc_window *window = catchup->window;
	struct nc_slot *slot;

	if (LIST_EMPTY(&catchup->puller.pulls) ||
	    catchup->progress != catchup->puller.count.progress)
		catchup->progress_ns = now_ns;
	catchup->progress = catchup->puller.count.progress;
	while (catchup->progress_ns + STALLED_NS < now_ns && !LIST_EMPTY(&catchup->puller.pulls))
		leave_to_nacks(container_of(LIST_FIRST(&catchup->puller.pulls),
					    struct nc_catchup_lane, pull),
			       now_ns);
	while (now_ns >= catchup->resting_until_ns && (slot = nc_window_open_missed(window))) {
		if (slot->segment.number >= window->frontier.segment ||
		    (window->map && !mapped_of(window, slot)) ||
		    !nc_window_make_room(slot, most_bytes(window, slot)) ||
		    !open_lane(catchup, slot, 0, now_ns))
			continue;
		slot->state = NC_SLOT_PULLING;
		catchup->lanes[slot - window->slots].slot = slot;
	}
	return nc_puller_run(&catchup->puller, now_ns);
}

void nc_catchup_doubt(struct nc_catchup *catchup, const struct nc_slot *slot, uint64_t now_ns)
{
	const struct nc_pull *pull = &catchup->lanes[slot - catchup->window->slots].pull;
	struct nc_block_id id = ref_of(catchup->window, slot).id;

	if (pull->state == NC_PULL_WHOLE && nc_block_equal(&pull->request.ref.id, &id))
		open_lane(catchup, slot, NC_OPEN_SUSPECT, now_ns);
}

void nc_catchup_stop(struct nc_catchup *catchup)
{
	for (size_t i = 0; i < NC_WINDOW_SLOTS; i++)
		nc_pull_end(&catchup->lanes[i].pull);
	nc_puller_free(&catchup->puller);
}
