/*
 * What the libFuzzer programs share. An input's first byte picks one of its program's parsers, and
 * the rest is pieces with a separator between them: datagrams, blocks or files.
 */
#ifndef NC_SELFTESTS_FUZZ_H
#define NC_SELFTESTS_FUZZ_H

#include <stdlib.h>
#include <string.h>

#include "util/base.h"

#define FUZZ_PIECES 16

/* In an allocation of just its size, so that a read past its end is seen. */
struct fuzz_piece {
	uint8_t *data;
	size_t bytes;
};

/* The pieces past @count are empty. */
struct fuzz_input {
	struct fuzz_piece pieces[FUZZ_PIECES];
	size_t count;
};

struct fuzz_parser {
	bool (*accepts)(const struct fuzz_input *input);
	void (*make_seeds)(void);
};

/* Each program defines this, and ends it with a zeroed one. */
extern const struct fuzz_parser fuzz_parsers[];

/* A seed is the pieces that were added since the last one ended. Its parser must accept it. */
void seed_add(const void *data, size_t bytes);
void seed_add_text(const char *text);
void seed_end(void);

/* A path in a folder that is empty for each input. It lasts as long as the input. */
const char *fuzz_path(const char *name);

/* Makes a file there, and the folders that @name has. Returns its path. */
const char *fuzz_file(const char *name, const struct fuzz_piece *piece);

/* The piece up to its first NUL. It lasts as long as the input. */
const char *fuzz_text(const struct fuzz_piece *piece);

/* A copy for a parser that takes what it is given. */
void *fuzz_copy(const struct fuzz_piece *piece);

__attribute__((noreturn)) void fuzz_fail(const char *file, int line, const char *condition);

/* A property that no input may break. */
#define MUST(condition) ((condition) ? (void)0 : fuzz_fail(__FILE__, __LINE__, #condition))

#endif
