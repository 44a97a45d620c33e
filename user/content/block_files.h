/*
 * The blocks' files in a store's folder. A file holds a record's stored bytes and nothing else. Its
 * name gives the encoding and the plain size, so a store is listed without reading any. All these
 * calls block.
 */
#ifndef NC_CONTENT_BLOCK_FILES_H
#define NC_CONTENT_BLOCK_FILES_H

#include "content/disk.h"
#include "format/record.h"

struct nc_block_file {
	struct nc_block_ref ref;
	uint32_t stored_bytes;
	uint8_t encoding;
};

static inline struct nc_block_file nc_plain_file(const struct nc_block_ref *ref)
{
	return (struct nc_block_file){ *ref, be32toh(ref->bytes), NC_ENCODING_PLAIN };
}

static inline bool nc_block_file_is_possible(const struct nc_block_file *file)
{
	uint32_t bytes = be32toh(file->ref.bytes);

	return bytes && bytes <= NC_BLOCK_BYTES &&
	       nc_record_fits(file->encoding, file->stored_bytes, bytes);
}

/* Sets *@files, to be freed, to the blocks, the oldest first. Deletes what cannot be a block. */
int nc_block_files_list(const struct nc_disk *disk, struct nc_block_file **files, size_t *count,
			struct nc_error *error);

/* These return 0 or an errno. */
int nc_block_file_write(const struct nc_disk *disk, const struct nc_block_file *file,
			const void *data, enum nc_disk_write kind);
int nc_block_file_read(const struct nc_disk *disk, const struct nc_block_file *file, void *data);

/* Reads @bytes of the block's plain bytes from @offset, whether it is stored plain or in zstd. */
int nc_block_file_read_plain(const struct nc_disk *disk, const struct nc_block_ref *ref,
			     size_t offset, void *data, size_t bytes);

void nc_block_file_delete(const struct nc_disk *disk, const struct nc_block_file *file);

#endif
