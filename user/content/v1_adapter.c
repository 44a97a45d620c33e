#include "content/v1_adapter.h"

#include <errno.h>
#include <search.h>

#include "format/root.h"

/* After a failure, requests for the block are treated like those for any that is not here. */
#define RETRY_NS NC_SEC

struct v1_block {
	struct nc_block_ref ref; /* first: the index compares its ID */
	uint32_t first_source;
	uint64_t skipped_bytes; /* of that source */
	uint64_t failed_until_ns;
	struct nc_v1_map *map;
};

struct nc_v1_map {
	struct nc_block_ref
		*sources;	 /* the content's blocks and runs of zeros in version 2, in order */
	struct v1_block *blocks; /* without those that are sources too */
	uint32_t count;
	unsigned int users; /* its publication, and each block that is being put together */
};

struct v1_making {
	struct nc_filler filler;
	const struct nc_disk *disk;
	struct v1_block *block;
};

/* The content's blocks under one root. */
struct content_refs {
	struct nc_block_ref *refs;
	uint32_t count;
	uint64_t bytes;
	bool has_zeros;
};

static int read_verified(const struct nc_disk *disk, const struct nc_block_ref *ref, void *data,
			 struct nc_error *error)
{
	int err = nc_block_file_read_plain(disk, ref, 0, data, ntohl(ref->bytes));

	if (!err && !nc_block_verify(&ref->id, data, ntohl(ref->bytes)))
		err = EBADMSG;
	return err ? nc_fail(error, err, "it cannot read block %s: %s",
			     nc_block_format(&ref->id).text, strerror(err))
		   : 0;
}

/* nc_root_parse() has checked that the tables' sizes add up to the root's count of blocks. */
static int read_tables(struct content_refs *list, const struct nc_disk *disk,
		       const struct nc_root *root, struct nc_error *error)
{
	bool overflow = false;

	list->refs = calloc(root->total_blocks + 1, sizeof(*list->refs));
	if (!list->refs)
		return nc_fail(error, ENOMEM, "it has no memory for the list of blocks");
	for (; list->count < root->block_count; list->count++)
		list->refs[list->count] = root->blocks[list->count];
	for (uint32_t i = 0; i < root->table_count; i++) {
		struct nc_block_ref *table = list->refs + list->count;
		int count = read_verified(disk, &root->tables[i], table, error)
				    ?: nc_table_check(table, ntohl(root->tables[i].bytes), error);

		if (count < 0)
			return count;
		list->count += count;
	}
	for (uint32_t i = 0; i < list->count && !overflow; i++) {
		overflow = __builtin_add_overflow(list->bytes, nc_ref_length(&list->refs[i]),
						  &list->bytes);
		list->has_zeros |= nc_ref_is_zeros(&list->refs[i]);
	}
	return !overflow && list->bytes == root->content_bytes
		       ? 0
		       : nc_fail(error, EBADMSG, "the blocks do not add up to the root's content");
}

static int read_refs(struct content_refs *list, const struct nc_disk *disk,
		     const struct nc_block_ref *ref, struct nc_error *error)
{
	void *data = malloc(ntohl(ref->bytes));
	struct nc_root root;
	int err;

	if (!data)
		return nc_fail(error, ENOMEM, "it has no memory for a root");
	err = read_verified(disk, ref, data, error);
	err = err ?: nc_root_parse(&root, data, ntohl(ref->bytes), error);
	err = err ?: read_tables(list, disk, &root, error);
	free(data);
	return err;
}

/* A sparse file has the same block of zeros over and over. */
static bool repeats(const struct content_refs *list, uint32_t i)
{
	return i && nc_block_equal(&list->refs[i].id, &list->refs[i - 1].id);
}

static uint32_t count_without_repeats(const struct content_refs *list)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < list->count; i++)
		count += !repeats(list, i);
	return count;
}

/* The two lists add up to the same size, so every block starts inside a source. */
static void locate_blocks(struct nc_v1_map *map, const struct content_refs *list)
{
	uint32_t source = 0;
	uint64_t skipped = 0;

	for (uint32_t i = 0; i < list->count; i++) {
		const struct nc_block_ref *ref = &list->refs[i];

		while (skipped >= nc_ref_length(&map->sources[source]))
			skipped -= nc_ref_length(&map->sources[source++]);
		if (!repeats(list, i) && !nc_block_equal(&ref->id, &map->sources[source].id))
			map->blocks[map->count++] =
				(struct v1_block){ *ref, source, skipped, 0, map };
		skipped += ntohl(ref->bytes);
	}
}

static void put_map(struct nc_v1_map *map)
{
	if (--map->users)
		return;
	free(map->sources);
	free(map->blocks);
	free(map);
}

/* Takes the refs of @v2 if it succeeds. */
static int new_map(struct nc_v1_map **made, const struct content_refs *v1, struct content_refs *v2,
		   struct nc_error *error)
{
	struct v1_block *blocks = calloc(count_without_repeats(v1) + 1, sizeof(*blocks));
	struct nc_v1_map *map = blocks ? malloc(sizeof(*map)) : NULL;

	if (!map) {
		free(blocks);
		return nc_fail(error, ENOMEM, "it has no memory for the list of blocks");
	}
	*map = (struct nc_v1_map){ .sources = v2->refs, .blocks = blocks, .users = 1 };
	v2->refs = NULL;
	locate_blocks(map, v1);
	*made = map;
	return 0;
}

int nc_v1_map_read(struct nc_v1_map **map, const struct nc_disk *disk,
		   const struct nc_publication *publication, struct nc_error *error)
{
	struct content_refs v1 = {}, v2 = {};
	int err;

	*map = NULL;
	if (!publication->root.bytes || !publication->root_v2.bytes)
		return 0;
	err = read_refs(&v1, disk, &publication->root, error);
	err = err ?: read_refs(&v2, disk, &publication->root_v2, error);
	if (!err && v1.bytes != v2.bytes)
		err = nc_fail(error, EBADMSG, "the two roots disagree on the content's size");
	else if (!err && v1.has_zeros)
		err = nc_fail(error, EBADMSG, "a root of version 1 lists a run of zeros");
	else if (!err && v2.count)
		err = new_map(map, &v1, &v2, error);
	free(v1.refs);
	free(v2.refs);
	return err;
}

/* Several maps may have a block. A search by the ID alone finds any one of them. */
static int compare_places(const void *first, const void *second)
{
	uintptr_t a = (uintptr_t)first, b = (uintptr_t)second;

	return nc_block_compare(first, second) ?: (a > b) - (a < b);
}

bool nc_v1_adapter_add(struct nc_v1_adapter *v1, struct nc_v1_map *map)
{
	for (uint32_t i = 0; map && i < map->count; i++) {
		if (!tsearch(&map->blocks[i], &v1->index, compare_places))
			return false;
	}
	return true;
}

void nc_v1_adapter_release(struct nc_v1_adapter *v1, struct nc_v1_map *map)
{
	if (!map)
		return;
	for (uint32_t i = 0; i < map->count; i++)
		tdelete(&map->blocks[i], &v1->index, compare_places);
	put_map(map);
}

static struct v1_making *making_of(struct nc_filler *filler)
{
	return container_of(filler, struct v1_making, filler);
}

static int read_sources(struct nc_filler *filler, uint8_t *data)
{
	const struct v1_block *block = making_of(filler)->block;
	const struct nc_block_ref *source = &block->map->sources[block->first_source];
	uint64_t skipped = block->skipped_bytes;
	uint32_t left = ntohl(block->ref.bytes);
	int err = 0;

	for (; left && !err; source++, skipped = 0) {
		uint32_t bytes = MIN(nc_ref_length(source) - skipped, left);

		if (nc_ref_is_zeros(source))
			memset(data, 0, bytes);
		else
			err = nc_block_file_read_plain(making_of(filler)->disk, source, skipped,
						       data, bytes);
		data += bytes;
		left -= bytes;
	}
	return err;
}

/* One of the sources is probably damaged, so each is verified, and mended if a replica allows. */
static void on_bad(struct nc_filler *filler, struct nc_block_entry *entry)
{
	struct v1_block *block = making_of(filler)->block;
	const struct nc_block_ref *source = &block->map->sources[block->first_source];
	uint64_t end = block->skipped_bytes + ntohl(block->ref.bytes);

	for (uint64_t start = 0; start < end; start += nc_ref_length(source), source++) {
		if (!nc_ref_is_zeros(source))
			nc_block_cache_recheck(entry->cache, source);
	}
	block->failed_until_ns = nc_now_ns() + RETRY_NS;
	nc_block_entry_fail(entry, NC_OPEN_AGAIN);
}

static void free_making(struct nc_filler *filler)
{
	put_map(making_of(filler)->block->map);
	free(making_of(filler));
}

static const struct nc_filler_ops making_ops = {
	.make = read_sources,
	.on_bad = on_bad,
	.free = free_making,
};

bool nc_v1_adapter_make(struct nc_v1_adapter *v1, struct nc_block_entry *entry)
{
	struct v1_block **found = tfind(&entry->ref.id, &v1->index, nc_block_compare);
	struct v1_making *making;
	struct nc_block_file file;

	if (!found || nc_now_ns() < (*found)->failed_until_ns)
		return false;
	making = malloc(sizeof(*making));
	if (!making)
		return false;
	*making = (struct v1_making){ { .ops = &making_ops }, &v1->cache->store->disk, *found };
	making->block->map->users++;
	file = nc_plain_file(&making->block->ref);
	nc_block_entry_expect(entry, &file);
	entry->source = NC_FROM_ORIGIN;
	nc_block_entry_make(entry, &making->filler, &v1->cache->scheduler->block_jobs);
	return true;
}
