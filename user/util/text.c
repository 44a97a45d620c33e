#include "util/text.h"

#include <errno.h>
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

void nc_print_text(FILE *out, const char *text)
{
	for (const unsigned char *next = (const unsigned char *)text; *next;) {
		size_t bytes = printable_bytes(next);

		if (bytes)
			fwrite(next, 1, bytes, out);
		else
			fprintf(out, "\\x%02x", *next);
		next += bytes ?: 1;
	}
}

int nc_check_spaces(const char *text, struct nc_error *error)
{
	static const struct {
		const char *bytes, *name;
	} spaces[] = {
		{ "\u00a0", "a no-break space (U+00A0)" },
		{ "\u2002", "an en space (U+2002)" },
		{ "\u2003", "an em space (U+2003)" },
		{ "\u2007", "a no-break space (U+2007)" },
		{ "\u2009", "a thin space (U+2009)" },
		{ "\u200b", "a zero-width space (U+200B)" },
		{ "\u202f", "a no-break space (U+202F)" },
		{ "\u2060", "a word joiner (U+2060)" },
		{ "\u3000", "an ideographic space (U+3000)" },
		{ "\ufeff", "a byte-order mark (U+FEFF)" },
	};

	for (const char *at = text; *at; at++) {
		bool latin1 = *at == '\xa0' && (at == text || (uint8_t)at[-1] < 0x80);
		const char *name = latin1 ? "a no-break space (byte A0)" : NULL;
		int before = MIN(at - text, 40);

		for (size_t i = 0; i < ARRAY_SIZE(spaces); i++) {
			if (!strncmp(at, spaces[i].bytes, strlen(spaces[i].bytes)))
				name = spaces[i].name;
		}
		if (name)
			return nc_fail(error, EINVAL,
				       "there is %s %s%.*s%s; delete it, or type a plain space",
				       name, before ? "after '" : "at the start", before,
				       at - before, before ? "'" : "");
	}
	return 0;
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
