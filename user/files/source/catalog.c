/* Cuts a source into blocks, and finds each again by its ID. */
#include "util/grow.h"
#include "format/piece.h"
#include "format/root.h"

#include <endian.h>
#include <errno.h>

#define LARGE_FILE_BYTES (256U << 10) /* shares no block */
#define PACK_BITS	 19	      /* a pack weighs 512 KiB on average */
#define FILE_WEIGHT	 512	      /* added to its size, so that tiny files are cut too */

struct block {
	struct nc_block_ref ref;
	struct nc_block_place first;
	const void *data; /* NULL for content */
};

struct nc_catalog {
	struct nc_source *source;
	const struct nc_manifest *manifest;
	struct block *index; /* in order of ID, once built */
	size_t count, room;
	struct nc_block_ref *refs; /* of the content */
	struct nc_block_ref root_ref;
	uint8_t *root;
};

struct build {
	struct nc_catalog *catalog;
	uint64_t *paths; /* a hash for each entry */
	struct nc_error *error;
};

static int out_of_memory(struct nc_error *error)
{
	nc_fail(error, ENOMEM, "out of memory for the list of blocks");
	return -ENOMEM; /* written out, so that static analysis sees that it is not 0 */
}

/* FNV-1a of each path below its top-level name, so that renaming a tree moves no cut. */
static void hash_paths(const struct nc_manifest *manifest, uint64_t *paths)
{
	for (uint32_t i = 0; i < manifest->count; i++) {
		const struct nc_entry *entry = &manifest->entries[i];
		uint64_t hash = 0xcbf29ce484222325;

		if (entry->parent != NC_NO_PARENT)
			hash = paths[entry->parent];
		if (entry->parent != NC_NO_PARENT || entry->kind != NC_ENTRY_DIRECTORY)
			for (size_t at = 0, end = strlen(entry->name); at <= end; at++)
				hash = (hash ^ (uint8_t)entry->name[at]) * 0x100000001b3;
		paths[i] = hash;
	}
}

/* Depends on nothing but the file itself, so other files come and go without moving this cut. */
static bool ends_pack(uint64_t path, uint32_t bytes)
{
	return (path ^ path >> 32) * 0x9e3779b97f4a7c15 >> (64 - PACK_BITS) < bytes + FILE_WEIGHT;
}

/* Moves @at past the block that starts there, and returns the block's size. */
static uint32_t cut(const struct build *build, struct nc_block_place *at)
{
	const struct nc_manifest *manifest = build->catalog->manifest;
	uint32_t total = 0, bytes;

	while ((bytes = nc_piece_find(manifest, at))) {
		bool large = manifest->entries[at->entry].size >= LARGE_FILE_BYTES;

		if (total && (large || total + bytes > NC_BLOCK_BYTES))
			break;
		total += bytes;
		at->block++;
		if (large || ends_pack(build->paths[at->entry], bytes))
			break;
	}
	return total;
}

static int read_content(struct nc_catalog *catalog, struct nc_block_place first, uint32_t bytes,
			uint8_t *data, struct nc_error *error)
{
	struct nc_piece piece = { .at = first };

	while (nc_piece_next(catalog->manifest, &piece, bytes)) {
		int err = nc_source_read(catalog->source, piece.at.entry, nc_piece_offset(piece.at),
					 data + piece.start, piece.bytes, error);

		if (err)
			return err;
	}
	return 0;
}

static int add(struct build *build, struct block block, const void *data, size_t bytes)
{
	struct nc_catalog *catalog = build->catalog;
	struct block *index =
		nc_grow(catalog->index, &catalog->room, catalog->count + 1, sizeof(block));

	if (!index)
		return out_of_memory(build->error);
	catalog->index = index;
	block.ref.bytes = htobe32(bytes);
	if (!nc_block_name(&block.ref.id, data, bytes))
		return nc_fail(build->error, EIO, "OpenSSL cannot work out a SHA-256");
	index[catalog->count++] = block;
	return 0;
}

static int add_in_memory(void *owner, struct nc_block_ref *ref, const void *data, size_t bytes)
{
	struct build *build = owner;
	int err = add(build, (struct block){ .data = data }, data, bytes);

	if (!err)
		*ref = build->catalog->index[build->catalog->count - 1].ref;
	return err;
}

static int add_content(struct build *build, nc_catalog_progress_fn *progress, void *owner)
{
	struct nc_catalog *catalog = build->catalog;
	uint64_t total = catalog->manifest->content_bytes;
	uint8_t *buffer = catalog->root; /* which is written last */
	struct nc_block_place at = {};
	int err = 0;

	for (uint64_t done = 0; !err && done < total;) {
		struct block block = { .first = at };
		uint32_t bytes = cut(build, &at);

		done += bytes;
		err = read_content(catalog, block.first, bytes, buffer, build->error)
			      ?: add(build, block, buffer, bytes);
		if (!err && progress)
			err = progress(owner, done, total);
	}
	return err;
}

static int add_root(struct build *build)
{
	struct nc_catalog *catalog = build->catalog;
	int bytes;

	catalog->refs = calloc(catalog->count + 1, sizeof(*catalog->refs));
	if (!catalog->refs)
		return out_of_memory(build->error);
	for (size_t i = 0; i < catalog->count; i++)
		catalog->refs[i] = catalog->index[i].ref;
	bytes = nc_root_write(catalog->root, catalog->manifest, catalog->refs, catalog->count,
			      add_in_memory, build);
	return bytes < 0 ? bytes : add_in_memory(build, &catalog->root_ref, catalog->root, bytes);
}

int nc_catalog_build(struct nc_catalog **catalog, struct nc_source *source,
		     nc_catalog_progress_fn *progress, void *owner, struct nc_error *error)
{
	const struct nc_manifest *manifest = nc_source_manifest(source);
	struct nc_catalog *made = calloc(1, sizeof(*made));
	struct build build = { .catalog = made, .error = error };
	int err;

	*catalog = NULL;
	if (!made)
		return out_of_memory(error);
	made->source = source;
	made->manifest = manifest;
	made->root = malloc(NC_BLOCK_BYTES);
	build.paths = calloc(manifest->count, sizeof(*build.paths));
	if (made->root && build.paths) {
		hash_paths(manifest, build.paths);
		err = add_content(&build, progress, owner) ?: add_root(&build);
	} else {
		err = out_of_memory(error);
	}
	free(build.paths);
	if (err) {
		nc_catalog_free(made);
		return err;
	}
	qsort(made->index, made->count, sizeof(*made->index), nc_block_compare);
	*catalog = made;
	return 0;
}

void nc_catalog_free(struct nc_catalog *catalog)
{
	if (!catalog)
		return;
	free(catalog->index);
	free(catalog->refs);
	free(catalog->root);
	free(catalog);
}

struct nc_block_ref nc_catalog_root(const struct nc_catalog *catalog)
{
	return catalog->root_ref;
}

int nc_catalog_read(struct nc_catalog *catalog, const struct nc_block_id *id, void *data,
		    struct nc_error *error)
{
	const struct block *block =
		bsearch(id, catalog->index, catalog->count, sizeof(*block), nc_block_compare);
	int bytes;

	if (!block)
		return nc_fail(error, ENOENT, "block %s is no part of what is being published",
			       nc_block_format(id).text);
	bytes = be32toh(block->ref.bytes);
	if (!block->data)
		return read_content(catalog, block->first, bytes, data, error) ?: bytes;
	memcpy(data, block->data, bytes);
	return bytes;
}
