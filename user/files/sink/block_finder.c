#include "files/sink/block_finder.h"

#include <search.h>
#include <stdlib.h>

#include "format/image.h"
#include "util/io.h"

/* Past where a block is expected. Looking further would hold up the fetching of what is new. */
#define REACH_BYTES (256ULL << 20)
#define STEP_BYTES  (8U << 20) /* that are cut in one call, so that other writes get their turn */

#define MOST_INDEXED (1U << 18) /* about 20 MiB; then the index begins again */

struct older_block {
	struct nc_block_id id; /* first: the index compares it */
	uint64_t offset;
};

struct older_file {
	struct nc_cut_file cut;
	struct nc_holes *holes;
	const struct nc_older_content *content;
};

static int read_part(void *context, uint64_t offset, void *data, size_t bytes)
{
	struct older_file *file = context;
	const struct nc_older_content *older = file->content;
	int err = file->holes ? nc_read_sparse(file->holes, older->fd, file->cut.size, offset, data,
					       bytes)
			      : nc_read_at(older->fd, offset, data, bytes);

	if (!err && older->overwritten)
		nc_overwritten_restore(older->overwritten, offset, data, bytes);
	return err;
}

static int64_t hole_at(void *context, uint64_t offset)
{
	struct older_file *file = context;

	return file->holes ? nc_hole_at(file->holes, file->content->fd, file->cut.size, offset) : 0;
}

bool nc_device_has_image(int fd, uint64_t bytes)
{
	struct older_file file = { .cut = { .read = read_part, .owner = &file, .size = bytes },
				   .content = &(struct nc_older_content){ .fd = fd } };

	return !nc_image_detect(&file.cut) && file.cut.image;
}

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

static bool is_at(const struct nc_older_content *older, const struct nc_run *run, uint64_t offset)
{
	return !read_part(&(struct older_file){ .content = older }, offset, run->data,
			  run->bytes) &&
	       run->verify(run);
}

/* Without memory the block is only not found later. */
static void remember(struct nc_block_finder *finder, const struct older_block *block)
{
	struct older_block *copy = malloc(sizeof(*copy)), **kept = NULL;

	if (finder->indexed == MOST_INDEXED) {
		tdestroy(finder->index, free);
		finder->index = NULL;
		finder->indexed = 0;
	}
	if (copy) {
		*copy = *block;
		kept = tsearch(copy, &finder->index, nc_block_compare);
	}
	if (kept && *kept == copy)
		finder->indexed++;
	else
		free(copy);
}

/*
 * A device has no holes to skip, and may be far larger than the data on it. So only the part
 * around @expected is cut, and in all at most twice the bytes that have been asked for, after a
 * first allowance. Returns where to stop.
 */
static uint64_t confine_to_device(struct nc_block_finder *finder, uint64_t expected)
{
	uint64_t allowed = NC_OVERWRITTEN_BYTES + 2 * finder->asked_bytes;
	uint64_t left = allowed - MIN(finder->scanned_bytes, allowed);
	uint64_t behind = MIN(MIN(left / 2, NC_OVERWRITTEN_BYTES), expected);

	finder->scanned = MAX(finder->scanned, (expected - behind) / NC_PAGE_BYTES * NC_PAGE_BYTES);
	return MIN(expected + NC_OVERWRITTEN_BYTES, finder->scanned + left);
}

/* Sets @file's size and kind. Returns where cutting is to stop, which is 0 after a failure. */
static uint64_t prepare_scan(struct nc_block_finder *finder, struct older_file *file,
			     const struct nc_run *run)
{
	uint64_t end = run->first.offset + MAX(finder->shift, 0);
	struct stat status;

	if (file->content->overwritten) {
		end = confine_to_device(finder, end);
		/* A run of zeros would be read to its end. */
		file->cut.size = MIN(file->content->device_bytes, end + NC_BLOCK_BYTES);
		file->cut.image = finder->image = true;
		return MIN(file->cut.size, end);
	}
	if (fstat(file->content->fd, &status))
		return 0;
	file->holes = &finder->holes;
	file->cut.size = status.st_size;
	file->cut.image = finder->image;
	if (!finder->examined && nc_image_detect(&file->cut))
		return 0;
	finder->examined = true;
	finder->image = file->cut.image;
	return MIN(file->cut.size, end + REACH_BYTES);
}

static enum nc_recall scan(struct nc_block_finder *finder, const struct nc_older_content *older,
			   const struct nc_run *run)
{
	struct older_file file = {
		.cut = { .read = read_part,
			 .hole_at = hole_at,
			 .owner = &file,
			 .bits = run->cut_bits },
		.content = older,
	};
	uint64_t end = prepare_scan(finder, &file, run), pause = finder->scanned + STEP_BYTES;

	while (finder->scanned < end) {
		struct older_block block = { .offset = finder->scanned };
		struct nc_block_ref ref;

		if (finder->scanned >= pause)
			return NC_RECALL_SEARCHING;
		if (nc_cut_next(&file.cut, block.offset, run->data, &ref))
			break;
		finder->scanned += nc_ref_length(&ref);
		finder->scanned_bytes += nc_ref_length(&ref);
		if (nc_ref_is_zeros(&ref) ||
		    !nc_record_name(run->secret, &block.id, run->data, be32toh(ref.bytes)))
			continue;
		remember(finder, &block);
		if (be32toh(ref.bytes) == run->bytes &&
		    !memcmp(&block.id, run->hash, sizeof(block.id)))
			return found_at(finder, run, block.offset);
	}
	return NC_RECALL_LACKS;
}

/*
 * Before `scanned`, the index says what is there. In an image it may lack a block that is there:
 * the cuts differ after a change, and on a device where an interrupted transfer stopped.
 */
static enum nc_recall find(struct nc_block_finder *finder, const struct nc_older_content *older,
			   const struct nc_run *run)
{
	struct older_block *const *known = tfind(run->hash, &finder->index, nc_block_compare);
	uint64_t own = run->first.offset, guess = own + finder->shift;
	bool first_try = !finder->searching;

	finder->asked_bytes += first_try ? run->bytes : 0;
	if (first_try && (finder->image || guess >= finder->scanned) && is_at(older, run, guess)) {
		remember(finder,
			 &(struct older_block){ *(const struct nc_block_id *)run->hash, guess });
		return found_at(finder, run, guess);
	}
	if (first_try && finder->image && own != guess && is_at(older, run, own))
		return found_at(finder, run, own);
	if (known && is_at(older, run, (*known)->offset))
		return found_at(finder, run, (*known)->offset);
	return scan(finder, older, run);
}

enum nc_recall nc_block_finder_find(struct nc_block_finder *finder,
				    const struct nc_older_content *older, const struct nc_run *run)
{
	enum nc_recall found;

	if (finder->entry != run->first.entry)
		nc_block_finder_clear(finder);
	finder->entry = run->first.entry;
	found = find(finder, older, run);
	finder->searching = found == NC_RECALL_SEARCHING;
	return found;
}
