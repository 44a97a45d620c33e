#include "unit/trees.h"
#include "unit/whole_blocks.h"
#include "util/io.h"

#include <endian.h>
#include <glob.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void write_random(const char *path, size_t bytes, unsigned int seed, bool whole_blocks)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
	uint64_t *words = malloc(bytes + sizeof(*words)), state = seed;

	REQUIRE(fd >= 0 && words);
	for (size_t i = 0; i <= bytes / sizeof(*words); i++) {
		state = state * 6364136223846793005 + 1442695040888963407;
		words[i] = state ^ state >> 32;
	}
	if (whole_blocks)
		remove_cuts((uint8_t *)words, bytes);
	CU_ASSERT(nc_write_at(fd, 0, words, bytes) == 0);
	free(words);
	close(fd);
}

void tree_random_file(const char *path, size_t bytes, unsigned int seed)
{
	write_random(path, bytes, seed, false);
}

void tree_file(const char *path, size_t bytes, unsigned int seed)
{
	write_random(path, bytes, seed, true);
}

void tree_splice(const char *path, size_t offset, size_t removed, size_t inserted)
{
	size_t rest = scratch_stat(path).st_size - offset - removed;
	uint8_t *data = malloc(inserted + rest);
	int fd = open(path, O_RDWR | O_CLOEXEC);

	REQUIRE(fd >= 0 && data && !nc_read_at(fd, offset + removed, data + inserted, rest));
	srand48(offset);
	for (size_t i = 0; i < inserted; i++)
		data[i] = mrand48();
	CU_ASSERT(!nc_write_at(fd, offset, data, inserted + rest) &&
		  !ftruncate(fd, offset + inserted + rest));
	free(data);
	close(fd);
}

void tree_files(const char *directory, unsigned int count, size_t bytes)
{
	char path[PATH_MAX];

	scratch_mkdir(directory);
	for (unsigned int i = 0; i < count; i++) {
		snprintf(path, sizeof(path), "%s/%04u", directory, i);
		tree_file(path, bytes, i);
	}
}

void tree_flip(const char *path, off_t offset)
{
	int fd = open(path, O_RDWR | O_CLOEXEC);
	uint8_t byte;

	REQUIRE(nc_read_at(fd, offset, &byte, 1) == 0);
	byte ^= 1;
	REQUIRE(nc_write_at(fd, offset, &byte, 1) == 0);
	close(fd);
}

static struct nc_source *open_source(const char *path)
{
	static struct nc_monitor monitor;
	struct nc_source *source;
	struct nc_error error;

	REQUIRE(nc_source_open(&source, &path, 1, false, &monitor, &error) == 0);
	return source;
}

static bool same_content(struct nc_source *a, struct nc_source *b, uint32_t entry)
{
	size_t bytes = nc_source_manifest(a)->entries[entry].size;
	uint8_t *both = malloc(2 * bytes + 1);
	struct nc_error error;
	bool same = both && !nc_source_read(a, entry, 0, both, bytes, &error) &&
		    !nc_source_read(b, entry, 0, both + bytes, bytes, &error) &&
		    !memcmp(both, both + bytes, bytes);

	free(both);
	return same;
}

bool tree_same(const char *a, const char *b)
{
	struct nc_source *left = open_source(a), *right = open_source(b);
	const struct nc_manifest *one = nc_source_manifest(left),
				 *other = nc_source_manifest(right);
	bool same = one->encoded_bytes == other->encoded_bytes &&
		    !memcmp(one->encoded, other->encoded, one->encoded_bytes);

	for (uint32_t i = 0; same && i < one->count; i++)
		same = !one->entries[i].size || same_content(left, right, i);
	nc_source_close(left);
	nc_source_close(right);
	return same;
}

const char *tree_find(const char *pattern)
{
	static char path[PATH_MAX];
	glob_t found;

	REQUIRE(glob(pattern, 0, NULL, &found) == 0 && found.gl_pathc == 1);
	snprintf(path, sizeof(path), "%s", found.gl_pathv[0]);
	globfree(&found);
	return path;
}

static bool job_done;

void tree_job_done(struct nc_job *job UNUSED)
{
	job_done = true;
}

void tree_await(struct nc_pool *pool)
{
	for (job_done = false; !job_done; nc_pool_collect(pool))
		poll(&(struct pollfd){ pool->event_fd, POLLIN, 0 }, 1, -1);
}

static uint64_t block_data[NC_BLOCK_BYTES / sizeof(uint64_t)];

/* It leaves no threads, as some tests fork. */
void tree_publish(struct tree_publication *publication, const char *path)
{
	static struct nc_monitor monitor;
	const struct nc_cutter_input input = { &path, 1, .publishing = true, .monitor = &monitor };
	struct nc_cutter *cutter = &publication->cutter;
	struct nc_cut cut = { .data = (uint8_t *)block_data };

	nc_cutter_close(cutter);
	REQUIRE(nc_cutter_open(cutter, &input, &cut.error) == 0);
	do {
		nc_cutter_next(cutter, &cut, tree_job_done);
		tree_await(&cutter->pool);
		REQUIRE(cut.err == 0);
	} while (cut.block.ref.bytes);
	nc_pool_close(&cutter->pool);
	publication->root = cutter->catalog.refs.root;
	publication->v1_root = cutter->catalog.v1_refs.root;
}

const void *tree_block(const struct tree_publication *publication, const struct nc_block_ref *ref)
{
	const struct nc_catalog_entry *entry =
		nc_catalog_find(&publication->cutter.catalog, &ref->id);
	uint32_t bytes = be32toh(ref->bytes);
	struct nc_error error;

	REQUIRE(entry && entry->block.ref.bytes == ref->bytes);
	if (entry->data)
		memcpy(block_data, entry->data, bytes);
	else
		REQUIRE(!nc_source_read_run(publication->cutter.source, entry->block.at, bytes,
					    (uint8_t *)block_data, 0, &error));
	REQUIRE(nc_block_verify(&ref->id, block_data, bytes));
	return block_data;
}
