#include "plan/files.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <math.h>
#include <stdarg.h>
#include <string.h>
#include <sys/stat.h>

#include "plan/memory.h"
#include "util/units.h"

#define READ_BYTES 65536

static int read_all(struct nc_text *text, FILE *file, size_t max_bytes, size_t *size,
		    struct nc_error *error)
{
	struct stat status;
	bool too_large = !fstat(fileno(file), &status) && (uint64_t)status.st_size > max_bytes;
	size_t room = 0, got;

	do {
		NC_GROW(text->bytes, room, *size + READ_BYTES + 1);
		got = fread(text->bytes + *size, 1, READ_BYTES, file);
		*size += got;
		text->bytes[*size] = '\0';
		too_large |= *size > max_bytes;
	} while (got && !too_large);
	if (too_large)
		return nc_fail(error, EINVAL, "%s: larger than the limit of %s", text->path,
			       nc_format_size(max_bytes).text);
	if (ferror(file))
		return nc_fail(error, EINVAL, "%s: %s", text->path, strerror(errno));
	return 0;
}

static const char *wide_encoding(const char *bytes, size_t size)
{
	if (size < 4)
		return NULL;
	if (!memcmp(bytes, "\xff\xfe\0\0", 4) || !memcmp(bytes, "\0\0\xfe\xff", 4))
		return "UTF-32";
	if (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2))
		return "UTF-16";
	if (bytes[0] && !bytes[1] && bytes[2] && !bytes[3])
		return "UTF-16LE";
	return !bytes[0] && bytes[1] && !bytes[2] && bytes[3] ? "UTF-16BE" : NULL;
}

static bool recode(struct nc_text *text, const char *encoding, size_t *size)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	char *in = text->bytes, *utf8, *out;
	size_t room = 2 * *size;
	bool whole;

	if (converter == (iconv_t)-1)
		return false;
	out = NC_NEW(utf8, room + 1);
	whole = iconv(converter, &in, size, &out, &room) != (size_t)-1;
	iconv_close(converter);
	free(text->bytes);
	text->bytes = utf8;
	text->recoded = true;
	*size = out - utf8;
	return whole;
}

static void plain_line_ends(char *out)
{
	const char *in = out;

	while (!strncmp(in, "\xef\xbb\xbf", 3))
		in += 3;
	while (*in) {
		size_t returns = *in == '\r' ? strspn(in, "\r") : 0;

		if (returns && in[returns] == '\n')
			in += returns;
		for (; returns && *in == '\r'; in++)
			*out++ = '\n';
		if (*in)
			*out++ = *in++;
	}
	*out = '\0';
}

int nc_text_read(struct nc_text *text, const char *path, size_t max_bytes, struct nc_error *error)
{
	FILE *file = strcmp(path, "-") ? fopen(path, "re") : stdin;
	const char *encoding;
	size_t size = 0;
	int err;

	*text = (struct nc_text){ .path = path };
	if (!file)
		return nc_fail(error, EINVAL, "%s: %s", path, strerror(errno));
	err = read_all(text, file, max_bytes, &size, error);
	if (file != stdin)
		fclose(file);
	if (err)
		return err;
	encoding = wide_encoding(text->bytes, size);
	if ((encoding && !recode(text, encoding, &size)) || strlen(text->bytes) != size)
		return nc_fail_at(error, path, 1, "this is not a text file; save it as UTF-8");
	plain_line_ends(text->bytes);
	return 0;
}

void nc_text_plain_spaces(struct nc_text *text)
{
	static const char *const swaps[][2] = {
		{ "\xc2\xa0", " " },
		{ "\xe2\x80\xaf", " " },
		{ "\xe2\x80\x8b", "" },
		{ "\xef\xbb\xbf", "" },
	};
	char *out = text->bytes;

	for (const char *in = out; *in;) {
		size_t i = isascii(*in) ? ARRAY_SIZE(swaps) : 0;

		while (i < ARRAY_SIZE(swaps) && strncmp(in, swaps[i][0], strlen(swaps[i][0])) != 0)
			i++;
		if (i == ARRAY_SIZE(swaps)) {
			*out++ = *in++;
			continue;
		}
		in += strlen(swaps[i][0]);
		out = mempcpy(out, swaps[i][1], strlen(swaps[i][1]));
	}
	*out = '\0';
}

bool nc_text_number(const char *text, double *value)
{
	char *end;

	if (*text == '-' || text[strspn(text, "0123456789.eE+-")])
		return false;
	*value = strtod(text, &end);
	return end != text && !*end && isfinite(*value);
}

int nc_fail_at(struct nc_error *error, const char *path, unsigned long line, const char *format,
	       ...)
{
	char what[sizeof(error->text) / 2];
	va_list args;

	va_start(args, format);
	vsnprintf(what, sizeof(what), format, args);
	va_end(args);
	return nc_fail(error, EINVAL, "%s:%lu: %s", path, line, what);
}

static int fail_to_write(const char *path, struct nc_error *error)
{
	nc_fail_errno(error, "cannot write %s", strcmp(path, "-") ? path : "standard output");
	return -EIO;
}

int nc_result_open(FILE **file, const char *path, struct nc_error *error)
{
	*file = strcmp(path, "-") ? fopen(path, "we") : stdout;
	return *file ? 0 : fail_to_write(path, error);
}

int nc_result_close(FILE *file, const char *path, struct nc_error *error)
{
	bool failed = fflush(file) || ferror(file);

	if (file != stdout && fclose(file))
		failed = true;
	return failed ? fail_to_write(path, error) : 0;
}
