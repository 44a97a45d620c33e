/* Trees of generated files in the scratch folder, published and fetched without a network. */
#ifndef NC_SELFTESTS_TREES_H
#define NC_SELFTESTS_TREES_H

#include "files/sink/assembly.h"
#include "files/source/cutter.h"
#include "unit/scratch.h"

#define MIB (1L << 20)

/* The same @seed gives the same bytes, and a shorter file is the start of a longer one. */
void tree_random_file(const char *path, size_t bytes, unsigned int seed);

/* The same, but all its blocks have NC_BLOCK_BYTES. */
void tree_file(const char *path, size_t bytes, unsigned int seed);

/* Replaces @removed bytes at @offset with @inserted others. */
void tree_splice(const char *path, size_t offset, size_t removed, size_t inserted);

/* Makes @directory with files 0000, 0001 and so on, of @bytes each. */
void tree_files(const char *directory, unsigned int count, size_t bytes);

void tree_flip(const char *path, off_t offset);

/* Whether two trees have the same names, kinds, modes, times and content. */
bool tree_same(const char *a, const char *b);

/* The only path that matches @pattern, valid until the next call. */
const char *tree_find(const char *pattern);

struct tree_publication {
	struct nc_cutter cutter;
	struct nc_block_ref root, v1_root;
};

/* Waits for one of the pool's jobs whose `done` is tree_job_done(). */
void tree_await(struct nc_pool *pool);
nc_job_fn tree_job_done;

/* Replaces what @publication held. */
void tree_publish(struct tree_publication *publication, const char *path);

/* A block's bytes, valid until the next call. */
const void *tree_block(const struct tree_publication *publication, const struct nc_block_ref *ref);

#endif
