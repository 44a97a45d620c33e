#include "files/source/block_reader.h"

#include <errno.h>
#include <stdlib.h>

#include "format/image.h"

static int read_part(void *context, uint64_t offset, void *data, size_t bytes)
{
	struct nc_block_reader *reader = context;

	return nc_source_read(reader->source, reader->next.entry, offset, data, bytes,
			      reader->error);
}

static int64_t hole_at(void *context, uint64_t offset)
{
	struct nc_block_reader *reader = context;

	return nc_source_hole_at(reader->source, reader->next.entry, offset, reader->error);
}

int nc_block_reader_open(struct nc_block_reader *reader, struct nc_source *source,
			 struct nc_error *error)
{
	*reader = (struct nc_block_reader){
		.source = source,
		.paths = nc_cut_hash_paths(nc_source_manifest(source)),
		.file = { .read = read_part,
			  .hole_at = hole_at,
			  .owner = reader,
			  .bits = NC_CUT_BITS },
	};
	return reader->paths ? 0 : nc_fail(error, ENOMEM, "no memory for the list of files");
}

void nc_block_reader_close(struct nc_block_reader *reader)
{
	free(reader->paths);
	reader->paths = NULL;
}

int nc_block_reader_next(struct nc_block_reader *reader, struct nc_block *block, uint8_t *data,
			 struct nc_error *error)
{
	const struct nc_manifest *manifest = nc_source_manifest(reader->source);
	struct nc_block_place *at = &reader->next;
	struct nc_block_ref ref = {};
	int err;

	*block = (struct nc_block){};
	if (!nc_place_find(manifest, at))
		return 0;
	block->at = *at;
	reader->error = error;
	reader->file.size = manifest->entries[at->entry].size;
	if (reader->file.size >= NC_LARGE_FILE_BYTES) {
		err = at->offset ? 0 : nc_image_detect(&reader->file);
		err = err ?: nc_cut_next(&reader->file, at->offset, data, &ref);
	} else {
		ref.bytes = htobe32(nc_cut_pack(manifest, reader->paths, at->entry));
		err = nc_source_read_run(reader->source, *at, be32toh(ref.bytes), data, 0, error);
	}
	if (err)
		return err;
	block->ref = ref;
	nc_place_pass_ref(manifest, at, &ref);
	return 0;
}
