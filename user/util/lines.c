#include "util/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/text.h"

#define BLANKS " \t\f\v"

static bool starts_with(const char *text, size_t bytes, const char *mark)
{
	return bytes >= strlen(mark) && !memcmp(text, mark, strlen(mark));
}

/* Returns 1 if the line has an item. */
static int take_line(const struct nc_lines *lines, char *line, size_t bytes, struct nc_error *error)
{
	char *end;

	if (strlen(line) != bytes)
		return nc_fail(error, EINVAL, "there is a NUL byte; save the file as UTF-8 text");
	line += strspn(line, BLANKS);
	for (end = line; *end; end++) {
		if (*end == '#' && (end == line || strchr(BLANKS, end[-1])))
			break;
	}
	while (end > line && strchr(BLANKS, end[-1]))
		end--;
	*end = '\0';
	if (!*line)
		return 0;
	return nc_check_spaces(line, error) ?: lines->take(lines->owner, line, error) ?: 1;
}

int nc_lines_parse(const struct nc_lines *lines, const char *text, size_t bytes,
		   struct nc_error *error)
{
	size_t at = starts_with(text, bytes, "\xef\xbb\xbf") ? 3 : 0;
	int number = 0, items = 0, taken = 0;
	struct nc_error cause;
	char *line;

	if (starts_with(text, bytes, "\xff\xfe") || starts_with(text, bytes, "\xfe\xff"))
		return nc_fail(error, EINVAL, "%s:1: it is in UTF-16; save it as UTF-8",
			       lines->path);
	line = malloc(bytes + 1);
	if (!line)
		return nc_fail(error, ENOMEM, "no memory to read %s", lines->path);
	for (; taken >= 0 && at < bytes; number++) {
		size_t length = 0;

		while (at < bytes && text[at] != '\n' && text[at] != '\r')
			line[length++] = text[at++];
		line[length] = '\0';
		at += starts_with(text + at, bytes - at, "\r\n") ? 2 : 1;
		taken = take_line(lines, line, length, &cause);
		items += taken;
	}
	explicit_bzero(line, bytes + 1);
	free(line);
	if (taken < 0)
		return nc_fail(error, -taken, "%s:%d: %s", lines->path, number, cause.text);
	return items;
}

int nc_lines_read(const struct nc_lines *lines, struct nc_error *error)
{
	char *text = malloc(lines->most_bytes + 1);
	int fd = text ? open(lines->path, O_RDONLY | O_NOCTTY | O_CLOEXEC) : -1, result;
	ssize_t got = fd < 0 ? -1 : 1;
	size_t bytes = 0;

	while (got > 0 && bytes <= lines->most_bytes) {
		got = TEMP_FAILURE_RETRY(read(fd, text + bytes, lines->most_bytes + 1 - bytes));
		bytes += MAX(got, 0);
	}
	if (got < 0)
		result = nc_fail_errno(error, "cannot read %s %s", lines->what, lines->path);
	else if (bytes > lines->most_bytes)
		result = nc_fail(error, EINVAL,
				 "%s: it is too large for %s, which has at most %zu bytes",
				 lines->path, lines->what, lines->most_bytes);
	else
		result = nc_lines_parse(lines, text, bytes, error);
	if (fd >= 0)
		close(fd);
	if (text)
		explicit_bzero(text, bytes);
	free(text);
	return result;
}
