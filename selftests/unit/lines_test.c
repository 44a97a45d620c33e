/* The reader of files with one item on each line. */
#include "unit/scratch.h"
#include "util/lines.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static struct nc_error error;
static char items[256];

static int take(void *owner UNUSED, char *line, struct nc_error *cause)
{
	size_t used = strlen(items);

	if (!strcmp(line, "bad"))
		return nc_fail(cause, EINVAL, "it is bad");
	snprintf(items + used, sizeof(items) - used, "[%s]", line);
	return 0;
}

static const struct nc_lines lines = { "list", "the list", 16, take, NULL };

#define PARSE(text) (*items = '\0', nc_lines_parse(&lines, text, sizeof(text) - 1, &error))

TEST(line_ends_marks_blanks_and_comments_make_no_difference)
{
	CU_ASSERT_EQUAL(PARSE("\xef\xbb\xbf"
			      "a b\r\n\r\n # no\n\tc#d \t# no\re"),
			3);
	CU_ASSERT_STRING_EQUAL(items, "[a b][c#d][e]");
	CU_ASSERT_EQUAL(PARSE(""), 0);
	CU_ASSERT_EQUAL(PARSE("# a no-break\u00a0space\n"), 0);
}

TEST(a_failure_names_its_line_and_ends_the_reading)
{
	FAILS(PARSE("a\r\n\r\nbad\r\nc"), EINVAL, "list:3: it is bad");
	CU_ASSERT_STRING_EQUAL(items, "[a]");
	FAILS(PARSE("a\nb\0c"), EINVAL, "list:2: there is a NUL");
	FAILS(PARSE("\xff\xfe"
		    "a\0"),
	      EINVAL, "UTF-16");
	FAILS(PARSE("a\u00a0\n"), EINVAL, "list:1: there is a no-break space");
}

TEST(a_file_is_read_up_to_its_limit)
{
	scratch_enter();
	FAILS(nc_lines_read(&lines, &error), ENOENT, "cannot read the list list");
	scratch_write("list", scratch_repeat('x', 16));
	CU_ASSERT_EQUAL(nc_lines_read(&lines, &error), 1);
	scratch_write("list", scratch_repeat('x', 17));
	FAILS(nc_lines_read(&lines, &error), EINVAL, "too large");
}
