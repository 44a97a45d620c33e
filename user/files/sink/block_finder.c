#include "files/sink/block_finder.h"

#include <search.h>
#include <stdlib.h>

#include "format/cut.h"
#include "util/io.h"

/* Past where a block is expected. Looking further would hold up the fetching of what is new. */
#define REACH_BYTES (256ULL << 20)
#define STEP_BLOCKS 8 /* that are cut in one call, so that other writes get their turn */

struct older_block {
	struct nc_block_id id; /* first: the index compares it */
	uint64_t offset;
};

void nc_block_finder_clear(struct nc_block_finder *finder)
{
	tdestroy(finder->index, free);
	*finder = (struct nc_block_finder){};
}

static enum nc_recall found_at(struct nc_block_finder *finder, const struct nc_run *run,
			       uint64_t offset)
{
	finder->shift = offset - run->first.offset;
	finder->scanned = MAX(finder->scanned, offset + run->bytes);
	return NC_RECALL_WRITTEN;
}

static bool is_at(int fd, const struct nc_run *run, uint64_t offset)
{
	return !nc_read_at(fd, offset, run->data, run->bytes) && run->verify(run);
}

static int read_part(void *fd, uint64_t offset, void *data, size_t bytes)
{
	return nc_read_at(*(int *)fd, offset, data, bytes);
}

/* Without memory the block is only not found later. */
static void remember(struct nc_block_finder *finder, const struct older_block *block)
{
	struct older_block *copy = malloc(sizeof(*copy)), **kept = NULL;

	if (copy) {
		*copy = *block;
		kept = tsearch(copy, &finder->index, nc_block_compare);
	}
	if (!kept || *kept != copy)
		free(copy);
}

static enum nc_recall scan(struct nc_block_finder *finder, int fd, const struct nc_run *run)
{
	struct stat status;
	uint64_t end;

	if (fstat(fd, &status))
		return NC_RECALL_LACKS;
	end = MIN((uint64_t)status.st_size,
		  run->first.offset + MAX(finder->shift, 0) + REACH_BYTES);
	for (int step = 0; finder->scanned < end; step++) {
		struct older_block block = { .offset = finder->scanned };
		int bytes;

		if (step == STEP_BLOCKS)
			return NC_RECALL_SEARCHING;
		bytes = nc_cut_file(run->cut_bits, block.offset, status.st_size, run->data,
				    read_part, &fd);
		if (bytes <= 0 || !nc_block_name(&block.id, run->data, bytes))
			break;
		finder->scanned += bytes;
		remember(finder, &block);
		if ((uint32_t)bytes == run->bytes &&
		    !memcmp(&block.id, run->hash, sizeof(block.id)))
			return found_at(finder, run, block.offset);
	}
	return NC_RECALL_LACKS;
}

/* Before `scanned`, the index says what is there. */
static enum nc_recall find(struct nc_block_finder *finder, int fd, const struct nc_run *run)
{
	struct older_block *const *known = tfind(run->hash, &finder->index, nc_block_compare);
	uint64_t guess = run->first.offset + finder->shift;

	if (!finder->searching && guess >= finder->scanned && is_at(fd, run, guess)) {
		remember(finder,
			 &(struct older_block){ *(const struct nc_block_id *)run->hash, guess });
		return found_at(finder, run, guess);
	}
	if (known && is_at(fd, run, (*known)->offset))
		return found_at(finder, run, (*known)->offset);
	return scan(finder, fd, run);
}

enum nc_recall nc_block_finder_find(struct nc_block_finder *finder, int fd,
				    const struct nc_run *run)
{
	enum nc_recall found;

	if (finder->entry != run->first.entry)
		nc_block_finder_clear(finder);
	finder->entry = run->first.entry;
	found = find(finder, fd, run);
	finder->searching = found == NC_RECALL_SEARCHING;
	return found;
}
