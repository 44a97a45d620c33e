/* Usage: fill_store FOLDER COUNT. Makes a replica store with that many small blocks. */
#include <stdio.h>
#include <stdlib.h>

#include "content/block_files.h"

static int fill(const struct nc_disk *disk, uint64_t count, struct nc_error *error)
{
	for (uint64_t number = 0; number < count; number++) {
		struct nc_block_file file =
			nc_plain_file(&(struct nc_block_ref){ .bytes = htobe32(sizeof(number)) });
		int err;

		nc_block_name(&file.ref.id, &number, sizeof(number));
		err = nc_block_file_write(disk, &file, &number, NC_WRITE_CACHED);
		if (err)
			return nc_fail(error, err, "%s: %s", disk->path, strerror(err));
	}
	return 0;
}

int main(int argc, char **argv)
{
	struct nc_error error;
	struct nc_disk disk;
	int err;

	if (argc != 3) {
		fputs("Usage: fill_store FOLDER COUNT\n", stderr);
		return 2;
	}
	err = nc_disk_open(&disk, argv[1], &error)
		      ?: fill(&disk, strtoul(argv[2], NULL, 10), &error);
	nc_disk_close(&disk);
	if (err)
		fprintf(stderr, "fill_store: %s\n", error.text);
	return !!err;
}
