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
	for (size_t i = 0; i < map->room; i++)
		free(map->segments[i].table);
	free(map->segments);
	*map = (struct nc_block_map){};
}

static uint64_t most_refs(const struct nc_manifest *manifest)
{
	return nc_root_most_blocks(manifest->content_bytes, manifest->files, NC_LEAST_CUT_BITS);
}

/* At worst every block has a table of its own. */
static uint64_t most_segments(const struct nc_manifest *manifest)
{
	return nc_listing_segments(manifest->encoded_bytes) + 1 + 2 * most_refs(manifest);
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

size_t nc_table_entry_count(const struct nc_segment *segment)
{
	size_t bytes = segment->bytes - NC_LEAST_SEGMENT;
	size_t count = bytes / sizeof(struct nc_table_entry);

	return bytes % sizeof(struct nc_table_entry) || count > NC_TABLE_BLOCKS ? 0 : count;
}

static int put_entry(struct nc_block_map *map, uint64_t table_number,
		     const struct nc_table_entry *entry, struct nc_error *error)
{
	struct nc_mapped_table *table = map->segments[table_number].table;
	uint64_t number = table_number + 1 + table->blocks;
	struct nc_block block = { entry->ref, table->end };
	int err;

	table->refs[table->count++] = entry->ref;
	if (++map->ref_count > most_refs(map->manifest) ||
	    be32toh(entry->stored_bytes) > NC_STORED_BYTES)
		return nc_fail_out_of_place(table_number, error);
	if (nc_ref_is_zeros(&entry->ref))
		return nc_place_pass_ref(map->manifest, &table->end, &entry->ref)
			       ? 0
			       : nc_fail_out_of_place(table_number, error);
	err = put_block(map, number, &block, error);
	if (err)
		return err;
	map->segments[number].stored_bytes = be32toh(entry->stored_bytes);
	if (table_number == map->newest_table)
		map->small_blocks = be32toh(entry->ref.bytes) <= NC_SMALL_BLOCK_BYTES
					    ? map->small_blocks + 1
					    : 0;
	table->end = block.at;
	table->blocks++;
	return 0;
}

static int put_table(struct nc_block_map *map, const struct nc_segment *segment,
		     struct nc_error *error)
{
	const struct nc_table_entry *entries = (const void *)nc_segment_body(segment);
	struct nc_mapped_segment what = { nc_segment_block(segment), .kind = NC_SEGMENT_TABLE };
	size_t count = nc_table_entry_count(segment);
	struct nc_mapped_table *table;
	int err = count ? put(map, segment->number, what, error)
			: nc_fail_out_of_place(segment->number, error);

	if (err || map->segments[segment->number].table)
		return err;
	table = malloc(sizeof(*table) + count * sizeof(*table->refs));
	if (!table)
		return nc_fail(error, ENOMEM, "no memory for the list of blocks");
	*table = (struct nc_mapped_table){ .end = what.block.at };
	map->segments[segment->number].table = table;
	map->newest_table = MAX(map->newest_table, segment->number);
	for (size_t i = 0; !err && i < count; i++)
		err = put_entry(map, segment->number, &entries[i], error);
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
	struct nc_block block = nc_segment_block(segment);

	if (head->kind == NC_SEGMENT_BLOCK)
		return put_block(map, segment->number, &block, error);
	if (!nc_cut_bits_are_known(head->cut_bits))
		return nc_fail_out_of_place(segment->number, error);
	map->cut_bits = head->cut_bits;
	if (head->kind == NC_SEGMENT_TABLE)
		return put_table(map, segment, error);
	if (head->kind == NC_SEGMENT_ROOT && !map->end &&
	    be32toh(block.ref.bytes) == sizeof(struct nc_block_ref))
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
	while (map->examined == map->next_table) {
		const struct nc_mapped_segment *next;

		if (map->examined >= (map->end ?: map->room) || !map->segments[map->examined].kind)
			return 0;
		next = &map->segments[map->examined];
		if (next->kind == NC_SEGMENT_ROOT
			    ? nc_place_find(map->manifest, &map->at)
			    : !next->table || !nc_place_equal(next->block.at, map->at))
			return nc_fail_out_of_place(map->examined, error);
		map->next_table = ++map->examined;
		if (next->table) {
			map->next_table += next->table->blocks;
			map->at = next->table->end;
		}
	}
	return 1;
}

void nc_block_map_pass(struct nc_block_map *map, bool recalled)
{
	map->segments[map->examined++].recalled = recalled;
}

int nc_block_map_check_root(const struct nc_block_map *map, const struct nc_secret *secret,
			    struct nc_error *error)
{
	struct nc_block_ref *refs = calloc(map->ref_count + 1, sizeof(*refs)), root;
	struct nc_root_content content = { map->manifest, refs, 0, map->cut_bits, secret };
	int err;

	if (!refs)
		return nc_fail(error, ENOMEM, "no memory for the list of blocks");
	for (uint64_t number = 0; number < map->end; number++) {
		const struct nc_mapped_table *table = map->segments[number].table;

		for (unsigned int i = 0; table && i < table->count; i++)
			refs[content.count++] = table->refs[i];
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

	for (unsigned int i = 0;
	     holdings.table && i < map->segments[holdings.table].table->blocks &&
	     holdings.table + 1 + i < map->examined;
	     i++) {
		holdings.holders[i] = map->segments[holdings.table + 1 + i].recalled;
		holdings.lackers[i] = !holdings.holders[i];
	}
	return holdings;
}
