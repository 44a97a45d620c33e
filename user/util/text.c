#include "util/text.h"

#include <stdio.h>
#include <string.h>

/* The length of the printable UTF-8 character at @text, or 0. */
static size_t printable_bytes(const unsigned char *text)
{
	static const uint32_t least[] = { 0, 0, 0xa0, 0x800, 0x10000 }; /* 0xa0 skips C1 controls */
	size_t bytes = *text >= 0xf0 ? 4 : *text >= 0xe0 ? 3 : 2;
	uint32_t code = *text & (0x7f >> bytes);

	if (*text < 0x80)
		return *text >= ' ' && *text != 0x7f;
	if (*text < 0xc0 || *text > 0xf4)
		return 0;
	for (size_t i = 1; i < bytes; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (text[i] & 0x3f);
	}
	if (code < least[bytes] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return 0;
	return bytes;
}

char *nc_printable(char *out, size_t size, const char *text)
{
	const unsigned char *next = (const unsigned char *)text;
	size_t used = 0;

	while (*next) {
		size_t bytes = printable_bytes(next);

		if (used + (bytes ? bytes : 4) >= size)
			break;
		if (bytes) {
			memcpy(out + used, next, bytes);
			used += bytes;
			next += bytes;
		} else {
			used += snprintf(out + used, size - used, "\\x%02x", *next++);
		}
	}
	out[used] = '\0';
	return out;
}

struct nc_word nc_quoted(const char *text)
{
	static const char plain[] =
		"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./-";
	const char *quote = *text && !text[strspn(text, plain)] ? "" : "'";
	struct nc_word word;
	char *at = stpcpy(word.text, quote);

	for (; *text && at < word.text + sizeof(word.text) - 6; text++)
		at = *text == '\'' ? stpcpy(at, "'\\''") : mempcpy(at, text, 1);
	stpcpy(at, quote);
	return word;
}
