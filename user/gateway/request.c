#include "gateway/request.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define LOWER_ALNUM "abcdefghijklmnopqrstuvwxyz0123456789"
#define TAG_LETTERS LOWER_ALNUM "ABCDEFGHIJKLMNOPQRSTUVWXYZ_.-"
#define BLANKS	    " \t"

static bool is_visible(unsigned char letter)
{
	return letter > ' ' && letter != 0x7f;
}

int nc_request_line_check(const char *data, size_t bytes)
{
	static const char ending[] = " HTTP/1.#\r\n";
	size_t at = 0, start;

	bytes = MIN(bytes, NC_MOST_LINE_BYTES);
	while (at < bytes && (data[at] == '\r' || data[at] == '\n'))
		at++;
	for (start = at; at < bytes && (isupper((unsigned char)data[at]) || data[at] == '-');)
		at++;
	if (at < bytes && (at == start || data[at++] != ' '))
		return 400;
	for (start = at; at < bytes && is_visible(data[at]);)
		at++;
	if (at < bytes && at == start)
		return 400;
	for (const char *expected = ending; at < bytes; at++, expected++) {
		if (data[at] == '\n' && (*expected == '\r' || *expected == '\n'))
			return 0;
		if (*expected == '#' ? !isdigit((unsigned char)data[at]) : data[at] != *expected)
			return 400;
	}
	return bytes == NC_MOST_LINE_BYTES ? 414 : -EAGAIN;
}

static int unescape(char *out, size_t room, const char *text, const char *end,
		    struct nc_error *error)
{
	size_t length = 0;

	for (; text < end; text++) {
		char letter = *text;

		if (letter == '%') {
			if (end - text < 3 || !isxdigit((unsigned char)text[1]) ||
			    !isxdigit((unsigned char)text[2]))
				return nc_fail(error, 400, "a %% needs two hex digits after it");
			letter = strtoul((char[]){ text[1], text[2], '\0' }, NULL, 16);
			text += 2;
		}
		if (!letter)
			return nc_fail(error, 400, "the target has a NUL");
		if (length + 1 == room)
			return nc_fail(error, 414, "a part of the target is over %zu bytes",
				       length);
		out[length++] = letter;
	}
	out[length] = '\0';
	return 0;
}

/* Whether @part stands between two slashes of @path, or a slash and an end. */
static bool has_part(const char *path, const char *part)
{
	for (size_t length;; path += length + 1) {
		length = strcspn(path, "/");
		if (length == strlen(part) && !strncmp(path, part, length))
			return true;
		if (!path[length])
			return false;
	}
}

/* The split comes before unescaping, so that a name can have "/-/" as "/%2D/". */
static int parse_file(struct nc_target *target, const char *text, const char *end,
		      struct nc_error *error)
{
	const char *split = memmem(text, end - text, "/-/", 3);
	int err;

	if (!split || split == text)
		return nc_fail(error, 404, "a file is at /files/NAME/-/PATH");
	target->resource = NC_RESOURCE_FILE;
	err = unescape(target->name, sizeof(target->name), text, split, error)
		      ?: unescape(target->path, sizeof(target->path), split + 3, end, error);
	if (!err && has_part(target->path, ""))
		return nc_fail(error, 404, "the path must be a file's, with single slashes");
	return err;
}

bool nc_is_repository(const char *text)
{
	for (size_t length;; text += length + 1) {
		length = strspn(text, LOWER_ALNUM "._-");
		if (!length || !isalnum(text[0]) || !isalnum(text[length - 1]))
			return false;
		if (text[length] != '/')
			return !text[length];
	}
}

static int parse_reference(struct nc_target *target, const char *text, struct nc_error *error)
{
	size_t length = strlen(text);

	if (nc_oci_digest_parse(&target->digest, text))
		return 0;
	if (!strncmp(text, "sha512:", 7))
		return nc_fail(error, 404, "only digests of SHA-256 are mirrored");
	if (target->resource == NC_RESOURCE_BLOB || !length || length > NC_MOST_TAG_BYTES ||
	    text[strspn(text, TAG_LETTERS)] || *text == '.' || *text == '-')
		return nc_fail(error, 400, "'%.200s' is not a valid digest or tag", text);
	memcpy(target->tag, text, length + 1);
	return 0;
}

static int parse_query(struct nc_target *target, const char *query, struct nc_error *error)
{
	while (*query++) {
		const char *end = strchrnul(query, '&');

		if (!strncmp(query, "ns=", 3))
			return unescape(target->registry, sizeof(target->registry), query + 3, end,
					error);
		query = end;
	}
	return 0;
}

/* A repository's name has slashes, so @path is read from the right. */
static int parse_image(struct nc_target *target, char *path, struct nc_error *error)
{
	char *reference = strrchr(path, '/');
	char *kind = reference ? memrchr(path, '/', reference - path) : NULL;

	if (kind)
		*kind++ = *reference++ = '\0';
	if (!kind || (strcmp(kind, "manifests") != 0 && strcmp(kind, "blobs") != 0))
		return nc_fail(error, 404, "only manifests and blobs are mirrored");
	if (strlen(path) > NC_MOST_REPOSITORY_BYTES)
		return nc_fail(error, 414, "a repository's name has at most %d bytes",
			       NC_MOST_REPOSITORY_BYTES);
	memcpy(target->repository, path, strlen(path) + 1);
	target->resource = *kind == 'm' ? NC_RESOURCE_MANIFEST : NC_RESOURCE_BLOB;
	return parse_reference(target, reference, error);
}

int nc_target_parse(struct nc_target *target, const char *text, struct nc_error *error)
{
	char path[NC_MOST_LINE_BYTES] = "";
	const char *query;
	int err;

	memset(target, 0, sizeof(*target));
	if (!strncasecmp(text, "http://", 7))
		text += 7 + strcspn(text + 7, "/?");
	if (*text != '/')
		return nc_fail(error, 400, "the target must start with a slash");
	for (const char *letter = text; *letter; letter++) {
		if (!is_visible(*letter))
			return nc_fail(error, 400, "a space or control character must be escaped");
	}
	query = strchrnul(text, '?');
	err = unescape(path, sizeof(path), text, query, error);
	if (err)
		return err;
	if (has_part(path, "..") || has_part(path, "."))
		return nc_fail(error, 400, "no part of the path may be . or ..");
	if (!strncmp(text, "/files/", 7))
		return parse_file(target, text + 7, query, error);
	target->resource = NC_RESOURCE_REGISTRY;
	if (!strcmp(path, "/v2") || !strcmp(path, "/v2/"))
		return 0;
	if (!strncmp(path, "/v2/", 4))
		return parse_image(target, path + 4, error) ?: parse_query(target, query, error);
	return nc_fail(error, 404, "there are /files/NAME/-/PATH and /v2/");
}

/* Whether a header's @list of ETags has @etag. A weak one counts only if @weak. */
static bool lists_etag(const char *list, const char *etag, bool weak)
{
	for (;;) {
		bool is_weak;
		const char *end;

		list += strspn(list, BLANKS ",");
		if (*list == '*')
			return true;
		is_weak = !strncmp(list, "W/", 2);
		list += is_weak ? 2 : 0;
		end = *list == '"' ? strchr(list + 1, '"') : NULL;
		if (!end)
			return false;
		if ((weak || !is_weak) && !strncmp(list, etag, strlen(etag)))
			return true;
		list = end + 1;
	}
}

/* A number that is too large reads as the largest. */
static bool take_number(const char **text, uint64_t *number)
{
	char *end;

	if (!isdigit((unsigned char)**text))
		return false;
	*number = strtoull(*text, &end, 10);
	*text = end;
	return true;
}

/* HTTP lets a server ignore a Range. This does for several ranges, and for other units. */
static struct nc_byte_answer select_range(const char *text, uint64_t size)
{
	const struct nc_byte_answer whole = { 200, 0, size }, none = { 416, 0, 0 };
	uint64_t first = 0, last = UINT64_MAX;
	bool has_first, has_last;

	if (strncasecmp(text, "bytes=", 6) != 0 || strchr(text, ','))
		return whole;
	text += 6 + strspn(text + 6, BLANKS);
	has_first = take_number(&text, &first);
	if (*text++ != '-')
		return none;
	has_last = take_number(&text, &last);
	if (text[strspn(text, BLANKS)] || (!has_first && !has_last))
		return none;
	if (!has_first && last && !size)
		return whole;
	if (!has_first) {
		first = size - MIN(last, size);
		last = UINT64_MAX;
	}
	if (first >= size || last < first)
		return none;
	return (struct nc_byte_answer){ 206, first, MIN(last, size - 1) - first + 1 };
}

struct nc_byte_answer nc_select_bytes(const struct nc_conditions *conditions, const char *etag,
				      uint64_t size)
{
	const char *if_range = conditions->if_range;

	if (conditions->if_match && !lists_etag(conditions->if_match, etag, false))
		return (struct nc_byte_answer){ .status = 412 };
	if (conditions->if_none_match && lists_etag(conditions->if_none_match, etag, true))
		return (struct nc_byte_answer){ .status = 304 };
	if (!conditions->range || (if_range && strncmp(if_range, etag, strlen(etag)) != 0))
		return (struct nc_byte_answer){ 200, 0, size };
	return select_range(conditions->range, size);
}
