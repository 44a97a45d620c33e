/* Text from users or the network, made safe for a terminal. */
#include "unit/suite.h"

#include <string.h>

#include "util/text.h"

static bool shows(const char *text, size_t size, const char *expected)
{
	char out[128];

	memset(out, '!', sizeof(out));
	return nc_printable(out, size, text) == out && !strcmp(out, expected) && out[size] == '!';
}

TEST(printable_text_in_any_script_is_kept)
{
	static const char text[] = "a b~ \xc2\xa0 é 名 😀 \xf4\x8f\xbf\xbf";

	CU_ASSERT(shows(text, 100, text));
	CU_ASSERT(shows("", 100, ""));
}

TEST(control_characters_are_escaped)
{
	CU_ASSERT(shows("\033[2J", 100, "\\x1b[2J"));
	CU_ASSERT(shows("a\r\n\t\x7f", 100, "a\\x0d\\x0a\\x09\\x7f"));
	CU_ASSERT(shows("\xc2\x9b", 100, "\\xc2\\x9b")); /* CSI */
}

TEST(bytes_that_are_not_utf8_are_escaped)
{
	CU_ASSERT(shows("caf\xe9 x", 100, "caf\\xe9 x"));
	CU_ASSERT(shows("\x80\xff", 100, "\\x80\\xff"));
	CU_ASSERT(shows("\xe5\x90", 100, "\\xe5\\x90"));		   /* cut short */
	CU_ASSERT(shows("\xc0\xaf", 100, "\\xc0\\xaf"));		   /* an overlong slash */
	CU_ASSERT(shows("\xe0\x9f\xbf", 100, "\\xe0\\x9f\\xbf"));	   /* overlong too */
	CU_ASSERT(shows("\xed\xa0\x80", 100, "\\xed\\xa0\\x80"));	   /* a surrogate */
	CU_ASSERT(shows("\xf4\x90\x80\x80", 100, "\\xf4\\x90\\x80\\x80")); /* past U+10FFFF */
}

TEST(a_cut_splits_neither_a_character_nor_an_escape)
{
	CU_ASSERT(shows("abc", 1, ""));
	CU_ASSERT(shows("abc", 3, "ab"));
	CU_ASSERT(shows("a名", 4, "a"));
	CU_ASSERT(shows("a名", 5, "a名"));
	CU_ASSERT(shows("a\nb", 5, "a"));
	CU_ASSERT(shows("a\nb", 6, "a\\x0a"));
}
