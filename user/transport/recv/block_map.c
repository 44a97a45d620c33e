#include "transport/recv/block_map.h"

#include <errno.h>

#include "format/cut.h"
#include "format/root.h"
#include "util/grow.h"

int nc_fail_out_of_place(uint64_t number, struct nc_error *error)
{
	return nc_fail(error, EPROTO, "segment %llu makes no sense here; is the sender newer?",
		       (unsigned long long)number);
}

void nc_block_map_begin(struct nc_block_map *map, const struct nc_manifest *manifest)
{
	map->manifest = manifest;
	map->examined = map->next_table = nc_listing_segments(manifest->encoded_bytes);
	nc_place_find(manifest, &map->at);
}

void nc_block_map_free(struct nc_block_map *map)
{
	free(map->segments);
	*map = (struct nc_block_map){};
}

/* At worst every block has a table of its own. */
static uint64_t most_segments(const struct nc_manifest *manifest)
{
	return nc_listing_segments(manifest->encoded_bytes) + 1 +
	       2 * nc_root_most_blocks(manifest->content_bytes, manifest->files, NC_LEAST_CUT_BITS);
}

static int put(struct nc_block_map *map, uint64_t number, struct nc_mapped_segment what,
	       struct nc_error *error)
{
	struct nc_mapped_segment *segments, *known;
	size_t room = map->room;

	if (number >= (map->end ?: most_segments(map->manifest)))
		return nc_fail_out_of_place(number, error);
	segments = nc_grow(map->segments, &map->room, number + 1, sizeof(*segments));
	if (!segments)
		return nc_fail(error, ENOMEM, "no memory for the list of blocks");
	map->segments = segments;
	memset(segments + room, 0, (map->room - room) * sizeof(*segments));
	known = &segments[number];
	if (!known->kind)
		*known = what;
	if (known->kind != what.kind || !nc_place_equal(known->block.at, what.block.at) ||
	    memcmp(&known->block.ref, &what.block.ref, sizeof(what.block.ref)) != 0)
		return nc_fail_out_of_place(number, error);
	return 0;
}

/* Moves the block's place past it. */
static int put_block(struct nc_block_map *map, uint64_t number, struct nc_block *block,
		     struct nc_error *error)
{
	struct nc_mapped_segment what = { .block = *block, .kind = NC_SEGMENT_BLOCK };

	if (nc_block_is_segment(&block->ref.id) ||
	    !nc_place_pass_block(map->manifest, &block->at, be32toh(block->ref.bytes)))
		return nc_fail_out_of_place(number, error);
	return put(map, number, what, error);
}

static int put_table(struct nc_block_map *map, const struct nc_segment *segment, size_t count,
		     struct nc_error *error)
{
	const struct nc_block_ref *refs = (const void *)nc_segment_body(segment);
	struct nc_block block = nc_segment_block(segment);
	int err = put(map, segment->number,
		      (struct nc_mapped_segment){ block, NC_SEGMENT_TABLE, count, false }, error);

	for (size_t i = 0; !err && i < count; i++) {
		block.ref = refs[i];
		err = put_block(map, segment->number + 1 + i, &block, error);
	}
	if (!err)
		map->newest_table = MAX(map->newest_table, segment->number);
	return err;
}

static int put_root(struct nc_block_map *map, const struct nc_segment *segment,
		    struct nc_error *error)
{
	struct nc_mapped_segment what = { .kind = NC_SEGMENT_ROOT };
	int err;

	memcpy(&what.block.ref, nc_segment_body(segment), sizeof(what.block.ref));
	err = put(map, segment->number, what, error);
	if (!err)
		map->end = segment->number + 1;
	return err;
}

int nc_block_map_take(struct nc_block_map *map, const struct nc_segment *segment,
		      struct nc_error *error)
{
	const struct nc_segment_head *head = nc_segment_head(segment);
	size_t bytes = segment->bytes - NC_LEAST_SEGMENT,
	       count = bytes / sizeof(struct nc_block_ref);
	struct nc_block block = nc_segment_block(segment);

	if (head->encoding != NC_ENCODING_PLAIN)
		return nc_fail_out_of_place(segment->number, error);
	if (head->kind == NC_SEGMENT_BLOCK)
		return put_block(map, segment->number, &block, error);
	if (!count || bytes % sizeof(struct nc_block_ref) || !nc_cut_bits_are_known(head->cut_bits))
		return nc_fail_out_of_place(segment->number, error);
	map->cut_bits = head->cut_bits;
	if (head->kind == NC_SEGMENT_TABLE && count <= NC_TABLE_BLOCKS)
		return put_table(map, segment, count, error);
	if (head->kind == NC_SEGMENT_ROOT && count == 1 && !map->end)
		return put_root(map, segment, error);
	return nc_fail_out_of_place(segment->number, error);
}

struct nc_mapped_segment *nc_block_map_find(const struct nc_block_map *map, uint64_t number)
{
	return number < map->room && map->segments[number].kind == NC_SEGMENT_BLOCK
		       ? &map->segments[number]
		       : NULL;
}

int nc_block_map_advance(struct nc_block_map *map, struct nc_error *error)
{
	const struct nc_mapped_segment *next;

	if (map->examined < map->next_table)
		return 1;
	if (map->examined >= (map->end ?: map->room) || !map->segments[map->examined].kind)
		return 0;
	next = &map->segments[map->examined];
	if (next->kind == NC_SEGMENT_ROOT
		    ? nc_place_find(map->manifest, &map->at)
		    : next->kind != NC_SEGMENT_TABLE || !nc_place_equal(next->block.at, map->at))
		return nc_fail_out_of_place(map->examined, error);
	map->next_table = ++map->examined + next->listed;
	return next->kind == NC_SEGMENT_TABLE;
}

void nc_block_map_pass(struct nc_block_map *map, bool recalled)
{
	struct nc_mapped_segment *segment = &map->segments[map->examined++];

	segment->recalled = recalled;
	nc_place_pass_block(map->manifest, &map->at, be32toh(segment->block.ref.bytes));
}

int nc_block_map_check_root(const struct nc_block_map *map, struct nc_error *error)
{
	struct nc_block_ref *refs = calloc(map->end, sizeof(*refs)), root;
	struct nc_root_content content = { map->manifest, refs, 0, map->cut_bits };
	int err;

	if (!refs)
		return nc_fail(error, ENOMEM, "no memory for the list of blocks");
	for (uint64_t number = 0; number < map->end; number++) {
		if (nc_block_map_find(map, number))
			refs[content.count++] = map->segments[number].block.ref;
	}
	err = nc_root_name(&root, &content, error);
	free(refs);
	if (err || !memcmp(&root, &map->segments[map->end - 1].block.ref, sizeof(root)))
		return err;
	return nc_fail(error, EBADMSG, "what has arrived does not make the sender's root");
}

struct nc_holdings nc_block_map_holdings(const struct nc_block_map *map, uint64_t frontier)
{
	/* Once the sender has gone on without its answer, it is not waited for until it catches up.
	 */
	struct nc_holdings holdings = {
		.reusers = 1,
		.awaited = !map->manifest || frontier <= map->examined + 1,
		.table = map->newest_table,
	};

	for (unsigned int i = 0; holdings.table && i < map->segments[holdings.table].listed &&
				 holdings.table + 1 + i < map->examined;
	     i++) {
		holdings.holders[i] = map->segments[holdings.table + 1 + i].recalled;
		holdings.lackers[i] = !holdings.holders[i];
	}
	return holdings;
}
