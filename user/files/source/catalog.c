#include "files/source/catalog.h"

#include <errno.h>

#include "format/cut.h"
#include "util/grow.h"

struct naming {
	struct nc_catalog *catalog;
	struct nc_error *error;
};

static int out_of_memory(struct nc_error *error)
{
	return nc_fail(error, ENOMEM, "out of memory for the list of blocks");
}

static int add_to_index(struct nc_catalog *catalog, struct nc_catalog_entry entry,
			struct nc_error *error)
{
	struct nc_catalog_entry *index;

	if (!catalog->publishing)
		return 0;
	index = nc_grow(catalog->index, &catalog->room, catalog->count + 1, sizeof(*index));
	if (!index)
		return out_of_memory(error);
	catalog->index = index;
	index[catalog->count++] = entry;
	return 0;
}

static int add_content(struct nc_catalog *catalog, struct nc_catalog_refs *refs,
		       const struct nc_block *block, struct nc_error *error)
{
	struct nc_block_ref *list =
		nc_grow(refs->list, &refs->room, refs->count + 1, sizeof(*list));

	if (!list)
		return out_of_memory(error);
	refs->list = list;
	list[refs->count++] = block->ref;

	/* In version 1, a long run of zeros is one block over and over. */
	if (nc_ref_is_zeros(&block->ref) ||
	    (refs->count > 1 && nc_block_equal(&list[refs->count - 2].id, &block->ref.id)))
		return 0;
	return add_to_index(catalog, (struct nc_catalog_entry){ .block = *block }, error);
}

static int add_v1_block(void *context, const struct nc_block *block, struct nc_error *error)
{
	struct nc_catalog *catalog = context;

	return add_content(catalog, &catalog->v1_refs, block, error);
}

int nc_catalog_add(struct nc_catalog *catalog, const struct nc_block *block, const uint8_t *data,
		   struct nc_error *error)
{
	int err = add_content(catalog, &catalog->refs, block, error);

	if (err || !catalog->publishing || catalog->secret)
		return err;
	return nc_v1_blocks_take(&catalog->v1, catalog->manifest->entries[block->at.entry].size,
				 block, data, add_v1_block, catalog, error);
}

static int add_in_memory(void *context, const struct nc_secret *secret, struct nc_block_ref *ref,
			 const void *data, size_t bytes)
{
	const struct naming *naming = context;

	return nc_root_name_block(naming->error, secret, ref, data, bytes)
		       ?: add_to_index(naming->catalog,
				       (struct nc_catalog_entry){ { .ref = *ref }, data, !secret },
				       naming->error);
}

static int add_root(struct nc_catalog *catalog, struct nc_catalog_refs *refs, uint8_t cut_bits,
		    struct nc_error *error)
{
	const struct nc_root_content content = { catalog->manifest, refs->list, refs->count,
						 cut_bits, catalog->secret };
	struct naming naming = { catalog, error };
	int bytes;

	refs->root_data = malloc(NC_BLOCK_BYTES);
	if (!refs->root_data)
		return out_of_memory(error);
	bytes = nc_root_write(refs->root_data, &content, add_in_memory, &naming);
	return bytes < 0 ? bytes
			 : add_in_memory(&naming, NULL, &refs->root, refs->root_data, bytes);
}

int nc_catalog_finish(struct nc_catalog *catalog, struct nc_error *error)
{
	int err = add_root(catalog, &catalog->refs, NC_CUT_BITS, error);

	if (err || !catalog->publishing)
		return err;
	err = catalog->secret ? 0 : add_root(catalog, &catalog->v1_refs, 0, error);
	qsort(catalog->index, catalog->count, sizeof(*catalog->index), nc_block_compare);
	return err;
}

const struct nc_catalog_entry *nc_catalog_find(const struct nc_catalog *catalog,
					       const struct nc_block_id *id)
{
	return bsearch(id, catalog->index, catalog->count, sizeof(*catalog->index),
		       nc_block_compare);
}

void nc_catalog_free(struct nc_catalog *catalog)
{
	nc_v1_blocks_free(&catalog->v1);
	free(catalog->refs.list);
	free(catalog->refs.root_data);
	free(catalog->v1_refs.list);
	free(catalog->v1_refs.root_data);
	free(catalog->index);
}
