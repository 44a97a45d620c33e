#include <bpf/bpf.h>
#include <errno.h>

#include "content/content.h"

#define BUSY_NS	    (5 * NC_MS)
#define IDLE_NS	    (50 * NC_MS)
#define PATIENCE_NS (3 * NC_SEC) /* with no new data, for repairs to complete a segment */
#define WINDOW	    64		 /* segments that are still looked for */
#define COPIES_A_GO 3
#define MOST_CHUNKS howmany(NC_SEGMENT_BYTES, NC_LEAST_PACKET_BYTES)

struct nc_keeping {
	LIST_ENTRY(nc_keeping) link;
	struct nc_group *group;
	uint64_t transfer;
	uint64_t first, end; /* the segments that have been seen */
	uint64_t pending;    /* bit i: segment end - 1 - i has yet to be kept */
	uint64_t packets, active_ns;
	bool stream;
};

static void forget_transfer(struct nc_content *content, struct nc_keeping *keeping)
{
	for (uint64_t number = keeping->first; !keeping->stream && number < keeping->end;
	     number++) {
		struct nc_block_id id = nc_block_of_segment(keeping->transfer, number);

		nc_store_drop(content, &id);
	}
	keeping->transfer = keeping->first = keeping->end = keeping->pending = 0;
	keeping->stream = false;
}

static bool find_whole_chunk(struct nc_datapath *datapath, const struct nc_chunk_key *key,
			     uint32_t *slot)
{
	const volatile struct nc_cache_chunk *chunk;

	if (bpf_map_lookup_elem(NC_MAP_FD(datapath, cache_index), key, slot) ||
	    *slot >= datapath->slots)
		return false;
	chunk = &datapath->chunks[*slot];
	return chunk->count && chunk->have == nc_chunk_mask(chunk->count);
}

/* Sets @slots and @first if the cache has all of @key's segment. */
static bool find_segment(struct nc_datapath *datapath, struct nc_chunk_key key, uint32_t *slots,
			 struct nc_hdr *first)
{
	uint8_t payload[NC_MAX_MTU];
	struct nc_datagram datagram;
	struct nc_shape shape;
	uint32_t bytes, chunks;

	if (!find_whole_chunk(datapath, &key, slots) ||
	    !nc_datapath_read_packet(datapath, *slots, &key, 0, &datagram, payload))
		return false;
	*first = datagram.hdr;
	bytes = ntohl(first->segment_bytes);
	if (!nc_shape_read(&shape, first) || bytes < NC_LEAST_SEGMENT || bytes > NC_SEGMENT_BYTES)
		return false;
	chunks = howmany(howmany(bytes, shape.packet_bytes), shape.chunk_packets);
	/* From the end, which is the likeliest to be missing. */
	for (key.chunk += chunks - 1; --chunks; key.chunk--) {
		if (!find_whole_chunk(datapath, &key, &slots[chunks]))
			return false;
	}
	return true;
}

/* Also checks each packet's seal, so that what the cache has damaged is not kept. */
static bool copy_segment(struct nc_node *node, struct nc_chunk_key key, const uint32_t *slots,
			 const struct nc_hdr *first, uint8_t *data)
{
	uint32_t bytes = ntohl(first->segment_bytes), packet_bytes = ntohs(first->packet_bytes);
	uint8_t sealed[sizeof(struct nc_hdr) + NC_MAX_MTU],
		*payload = sealed + sizeof(struct nc_hdr);
	uint64_t first_chunk = key.chunk;

	for (uint32_t packet = 0, offset = 0; offset < bytes; packet++, offset += packet_bytes) {
		struct nc_datagram datagram;
		__be32 key_id;
		size_t opened;

		key.chunk = first_chunk + packet / first->chunk_packets;
		if (!nc_datapath_read_packet(&node->datapath, slots[key.chunk - first_chunk], &key,
					     packet % first->chunk_packets, &datagram, payload))
			return false;
		memcpy(sealed, &datagram.hdr, sizeof(datagram.hdr));
		opened = sizeof(datagram.hdr) + datagram.payload_bytes;
		if (nc_sealer_open(&node->control.sealer, sealed, &opened, &key_id, 0) ||
		    opened != sizeof(datagram.hdr) + MIN(bytes - offset, packet_bytes))
			return false;
		memcpy(data + offset, payload, opened - sizeof(datagram.hdr));
	}
	return true;
}

/* Returns whether the segment needs no more looking for. */
static bool keep(struct nc_content *content, struct nc_keeping *keeping, uint64_t number)
{
	struct nc_chunk_key key = { keeping->transfer, number << NC_SEGMENT_SHIFT,
				    keeping->group->entry.group, 0 };
	struct nc_block_ref ref = { nc_block_of_segment(keeping->transfer, number), 0 };
	struct nc_datapath *datapath = &content->node->datapath;
	static uint32_t slots[MOST_CHUNKS];
	struct nc_staged *block;
	struct nc_hdr first;
	bool copied;

	/* A disk that is slower than the transfer must not take the memory of fetches. */
	if (!nc_stage_leisure(content, NC_FOR_NETWORK) ||
	    nc_now_ns() < content->store.paused_until_ns ||
	    !find_segment(datapath, key, slots, &first))
		return false;
	ref.bytes = first.segment_bytes;
	block = nc_stage_get(content, &ref);
	if (!block || block->state != NC_STAGED_EMPTY)
		return false;
	copied = nc_stage_reserve(block) &&
		 copy_segment(content->node, key, slots, &first, block->data);
	keeping->stream =
		copied && ((struct nc_segment_head *)block->data)->kind >= NC_SEGMENT_STREAM;
	if (!copied || keeping->stream) {
		nc_stage_fail(block, NC_OPEN_AGAIN);
		return copied;
	}
	NC_COUNT(content, segments_kept)++;
	block->ref = ref;
	block->source = NC_FROM_REPLICA;
	block->keep = true;
	nc_stage_check(block);
	return true;
}

static void notice_segments(struct nc_content *content, struct nc_keeping *keeping)
{
	const struct nc_datapath *datapath = &content->node->datapath;
	uint32_t group = keeping->group->entry.group;
	uint32_t slot = ((volatile struct nc_cache_quota *)datapath->quotas)[group].open_slot;
	struct nc_chunk_key newest = datapath->chunks[slot].key;
	uint64_t end = (newest.chunk >> NC_SEGMENT_SHIFT) + 1;

	if (newest.group != group || !newest.transfer)
		return;
	/* A jump is a new transfer, or a key that was read while XDP wrote it. */
	if (newest.transfer != keeping->transfer || end > keeping->end + (1 << 20)) {
		forget_transfer(content, keeping);
		keeping->transfer = newest.transfer;
		keeping->first = keeping->end = end - MIN(end, WINDOW);
	}
	if (end <= keeping->end)
		return;
	keeping->pending = end - keeping->end >= WINDOW ? ~0ULL
							: keeping->pending << (end - keeping->end) |
								  nc_chunk_mask(end - keeping->end);
	keeping->end = end;
}

/* Returns whether the group is worth looking at again soon. */
static bool harvest(struct nc_content *content, struct nc_keeping *keeping, uint64_t now_ns)
{
	const volatile struct nc_group_stats *stats =
		&content->node->datapath.stats[keeping->group->entry.group];
	uint64_t packets = stats->odata_packets + stats->rdata_packets;
	unsigned int copies = 0;

	if (packets != keeping->packets) {
		keeping->packets = packets;
		keeping->active_ns = now_ns;
		notice_segments(content, keeping);
	}
	if (keeping->stream || keeping->active_ns + PATIENCE_NS < now_ns)
		return false;
	for (int age = WINDOW - 1; age >= 0 && copies < COPIES_A_GO && !keeping->stream; age--) {
		if (keeping->pending >> age & 1 && keep(content, keeping, keeping->end - 1 - age)) {
			keeping->pending &= ~(1ULL << age);
			copies++;
		}
	}
	return copies || keeping->active_ns == now_ns;
}

static void on_timer(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_content *content = context;
	uint64_t now_ns = nc_now_ns();
	struct nc_keeping *keeping;
	bool busy = false;

	LIST_FOREACH(keeping, &content->keeper.groups, link)
		busy |= harvest(content, keeping, now_ns);
	if (!LIST_EMPTY(&content->keeper.groups))
		nc_timer_set(content->keeper.timer, busy ? BUSY_NS : IDLE_NS);
}

void nc_keeper_follow(struct nc_content *content, struct nc_group *group)
{
	enum nc_keep_mode mode = content->node->config.keep_multicast;
	bool wanted = group->listed && content->store.disk.open && content->node->datapath.slots &&
		      (mode == NC_KEEP_ALL || (mode == NC_KEEP_ROOT && group->entry.depth == 1));

	if (!wanted && group->keeping) {
		forget_transfer(content, group->keeping);
		LIST_REMOVE(group->keeping, link);
		free(group->keeping);
		group->keeping = NULL;
	} else if (wanted && !group->keeping &&
		   (group->keeping = calloc(1, sizeof(*group->keeping)))) {
		group->keeping->group = group;
		LIST_INSERT_HEAD(&content->keeper.groups, group->keeping, link);
		if (!evtimer_pending(content->keeper.timer, NULL))
			nc_timer_set(content->keeper.timer, IDLE_NS);
	}
}

int nc_keeper_open(struct nc_content *content, struct nc_error *error)
{
	content->keeper.timer = evtimer_new(content->node->events, on_timer, content);
	return content->keeper.timer ? 0 : nc_fail(error, ENOMEM, "no memory for a timer");
}

void nc_keeper_close(struct nc_content *content)
{
	for (struct nc_keeping *keeping = LIST_FIRST(&content->keeper.groups), *next; keeping;
	     keeping = next) {
		next = LIST_NEXT(keeping, link);
		free(keeping);
	}
	nc_event_free(content->keeper.timer);
}
