/* The files that a user names: text to read, and results to write. "-" is the standard stream. */
#ifndef NC_PLAN_FILES_H
#define NC_PLAN_FILES_H

#include <stdio.h>

#include "util/base.h"
#include "util/error.h"

struct nc_text {
	const char *path;
	char *bytes;  /* ends with a NUL and holds no other; the caller frees it */
	bool recoded; /* from UTF-16 or UTF-32 */
};

/* Reads a whole file, without its byte-order mark, and with each line ended by \n alone. */
int nc_text_read(struct nc_text *text, const char *path, size_t max_bytes, struct nc_error *error);

/* Turns no-break spaces into plain ones, and removes zero-width ones. */
void nc_text_plain_spaces(struct nc_text *text);

/* Reads a number that is not negative, with or without an exponent. */
bool nc_text_number(const char *text, double *value);

/* Stores "PATH:LINE: message", and returns -EINVAL. */
int nc_fail_at(struct nc_error *error, const char *path, unsigned long line, const char *format,
	       ...) __attribute__((format(printf, 4, 5)));

/* These return -EIO on any failure, since the input was not at fault. */
int nc_result_open(FILE **file, const char *path, struct nc_error *error);
int nc_result_close(FILE *file, const char *path, struct nc_error *error);

#endif
