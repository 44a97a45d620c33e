#include "unit/trees.h"
#include "util/io.h"

#include <endian.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

void tree_file(const char *path, size_t bytes, unsigned int seed)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
	uint64_t *words = malloc(bytes + sizeof(*words)), state = seed;

	REQUIRE(fd >= 0 && words);
	for (size_t i = 0; i <= bytes / sizeof(*words); i++) {
		state = state * 6364136223846793005 + 1442695040888963407;
		words[i] = state ^ state >> 32;
	}
	CU_ASSERT(nc_write_at(fd, 0, words, bytes) == 0);
	free(words);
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

void tree_publish(struct tree_publication *publication, const char *path)
{
	struct nc_error error;

	nc_catalog_free(publication->catalog);
	nc_source_close(publication->source);
	*publication = (struct tree_publication){};
	publication->source = open_source(path);
	REQUIRE(nc_catalog_build(&publication->catalog, publication->source, NULL, NULL, &error) ==
		0);
	publication->root = nc_catalog_root(publication->catalog);
}

const void *tree_block(const struct tree_publication *publication, const struct nc_block_ref *ref)
{
	static uint64_t data[NC_BLOCK_BYTES / sizeof(uint64_t)];
	struct nc_error error;
	int bytes = nc_catalog_read(publication->catalog, &ref->id, data, &error);

	REQUIRE(bytes == (int)be32toh(ref->bytes) && nc_block_verify(&ref->id, data, bytes));
	return data;
}
