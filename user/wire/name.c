#include "wire/name.h"

#include <errno.h>
#include <stdio.h>

#include "format/block.h"

#define START_BYTES 80
#define HASH_DIGITS 40
#define LONG_MARK   "...#"
#define LAST_MARK   "...@"
#define TAIL_BYTES  (sizeof(LONG_MARK) - 1 + HASH_DIGITS)

int nc_name_check(const char *name, struct nc_error *error)
{
	if (*name && strnlen(name, NC_MAX_NAME + 1) <= NC_MAX_NAME)
		return 0;
	return nc_fail(error, EINVAL, "'%.200s': a name must have 1 to %d bytes", name,
		       NC_MAX_NAME);
}

static struct nc_name_key hashed_key(const char *name, const char *mark)
{
	size_t bytes = strlen(name), start = MIN(bytes, START_BYTES);
	struct nc_name_key key = {};
	struct nc_block_id hash;

	/* A character of UTF-8 is not cut in two. */
	while (start > START_BYTES - 3 && (name[start] & 0xc0) == 0x80)
		start--;
	if (nc_block_name(&hash, name, bytes))
		snprintf(key.text, sizeof(key.text), "%.*s%s%.*s", (int)start, name, mark,
			 HASH_DIGITS, nc_block_format(&hash).text);
	return key;
}

struct nc_name_key nc_name_key(const char *name)
{
	struct nc_name_key key = {};
	size_t bytes = strlen(name);

	if (bytes >= sizeof(key.text))
		return hashed_key(name, LONG_MARK);
	memcpy(key.text, name, bytes);
	return key;
}

struct nc_name_key nc_name_key_of_last(const char *group)
{
	return hashed_key(group, LAST_MARK);
}

bool nc_name_key_is_hashed(const char *key)
{
	size_t bytes = strlen(key), mark_bytes = TAIL_BYTES - HASH_DIGITS;
	const char *tail = key + bytes - MIN(bytes, TAIL_BYTES);

	return bytes > TAIL_BYTES &&
	       (!memcmp(tail, LONG_MARK, mark_bytes) || !memcmp(tail, LAST_MARK, mark_bytes)) &&
	       strspn(tail + mark_bytes, "0123456789abcdef") == HASH_DIGITS;
}
