/*
 * Reads the small files that users type with one item on each line. A byte-order mark, any kind of
 * line end, blank lines, spaces around an item and `#` comments make no difference.
 */
#ifndef NC_UTIL_LINES_H
#define NC_UTIL_LINES_H

#include "util/base.h"
#include "util/error.h"

/*
 * @line is not empty, may be changed, and is wiped afterwards. The message of a failure gets the
 * file's name and the line's number put before it.
 */
typedef int nc_line_fn(void *owner, char *line, struct nc_error *error);

struct nc_lines {
	const char *path;
	const char *what; /* for messages, such as "the hosts file" */
	size_t most_bytes;
	nc_line_fn *take;
	void *owner;
};

/*
 * A comment starts with a `#` that begins a line or follows a space. A NUL, UTF-16 and spaces that
 * are not ASCII's are refused. Returns the number of items.
 */
int nc_lines_read(const struct nc_lines *lines, struct nc_error *error);

/* The same for text in memory. */
int nc_lines_parse(const struct nc_lines *lines, const char *text, size_t bytes,
		   struct nc_error *error);

#endif
