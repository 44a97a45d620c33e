/* A folder for each test to work in, and short ways to make and inspect files there. */
#ifndef NC_SELFTESTS_SCRATCH_H
#define NC_SELFTESTS_SCRATCH_H

#include "unit/suite.h"
#include "util/base.h"
#include "util/error.h"

#include <sys/resource.h>
#include <sys/stat.h>

/* Changes to a new, empty folder. It is removed when the program ends, even by a crash. */
void scratch_enter(void);

/* These run @test in a child process, whose failures fail the current test. */
void scratch_as_nobody(void (*test)(void));
void scratch_with_limit(int resource, rlim_t limit, void (*test)(void));

void scratch_write(const char *path, const char *text);
void scratch_mkdir(const char *path);
bool scratch_holds(const char *path, const char *text);
struct stat scratch_stat(const char *path); /* of a symlink itself; zeros if there is nothing */
mode_t scratch_mode(const char *path);
int scratch_count(const char *directory); /* hidden names too */

/* Returns @count times @letter, valid until the next call. */
const char *scratch_repeat(char letter, size_t count);

/* Whether a call returned -@code with @text in its message. Prints the message if not. */
bool scratch_failed(int result, const struct nc_error *error, int code, const char *text);

/* For a test that has a `struct nc_error error`. */
#define FAILS(result, code, text) CU_ASSERT(scratch_failed(result, &error, code, text))

#endif
