#include "crypto/publishers.h"

#include <ctype.h>
#include <errno.h>

#include "util/grow.h"
#include "util/lines.h"

#define FILE_BYTES (4 << 20)

static int read_key(struct nc_public_key *key, const char *word, struct nc_error *error)
{
	*key = (struct nc_public_key){};
	return strcasecmp(word, "anyone") ? nc_public_key_parse(key, word, strlen(word), error) : 0;
}

/* The key is the last word, as a name may have spaces. */
static int take_line(void *owner, char *line, struct nc_error *error)
{
	struct nc_publishers *publishers = owner;
	struct nc_publisher publisher, *lines;
	char *word = line + strlen(line), *end;

	while (word > line && !isspace((unsigned char)word[-1]))
		word--;
	for (end = word; end > line && isspace((unsigned char)end[-1]);)
		end--;
	if (end == line)
		return nc_fail(error, EINVAL,
			       "expected `PREFIX PUBLIC-KEY`; the prefix of every name is `*`");
	if (read_key(&publisher.key, word, error))
		return -EINVAL;
	end -= end[-1] == '*';
	*end = '\0';
	if (strchr(line, '*') || strcasestr(line, "nearcast-public-1:"))
		return nc_fail(
			error, EINVAL,
			"a line has one prefix and one key, and `*` may only end the prefix");
	if (*line == '"' || *line == '\'')
		return nc_fail(error, EINVAL, "a prefix takes no quotes, even if it has spaces");
	if (end - line > NC_MAX_PREFIX_BYTES)
		return nc_fail(error, E2BIG, "a prefix has at most %d bytes", NC_MAX_PREFIX_BYTES);
	if (publishers->count == NC_MAX_PUBLISHERS)
		return nc_fail(error, E2BIG, "the file holds at most %d lines", NC_MAX_PUBLISHERS);
	lines = nc_grow(publishers->lines, &publishers->room, publishers->count + 1,
			sizeof(*lines));
	publishers->lines = lines ?: publishers->lines;
	publisher.prefix = lines ? strdup(line) : NULL;
	publisher.prefix_bytes = end - line;
	if (!publisher.prefix)
		return nc_fail(error, ENOMEM, "there is no memory for it");
	lines[publishers->count++] = publisher;
	return 0;
}

int nc_publishers_load(struct nc_publishers *publishers, const char *path, struct nc_error *error)
{
	struct nc_lines lines = { path, "the publishers file", FILE_BYTES, take_line, publishers };
	int count;

	*publishers = (struct nc_publishers){};
	count = nc_lines_read(&lines, error);
	if (count > 0)
		return 0;
	nc_publishers_free(publishers);
	return count
		       ?: nc_fail(error, EINVAL,
				  "%s: it names no publisher; add `PREFIX PUBLIC-KEY`", path);
}

void nc_publishers_free(struct nc_publishers *publishers)
{
	for (size_t i = 0; i < publishers->count; i++)
		free(publishers->lines[i].prefix);
	free(publishers->lines);
	*publishers = (struct nc_publishers){};
}

bool nc_publishers_allow(const struct nc_publishers *publishers, const char *name,
			 const struct nc_public_key *signer)
{
	/* The longest prefixes that match, plus one; 0 if none does. */
	size_t for_anyone = 0, for_a_key = 0;

	for (size_t i = 0; i < publishers->count; i++) {
		const struct nc_publisher *line = &publishers->lines[i];

		if (strncmp(name, line->prefix, line->prefix_bytes) != 0)
			continue;
		if (!nc_public_key_is_set(&line->key))
			for_anyone = MAX(for_anyone, line->prefix_bytes + 1);
		else if (signer && nc_public_key_equal(signer, &line->key))
			return true;
		else
			for_a_key = MAX(for_a_key, line->prefix_bytes + 1);
	}
	return !publishers->count || for_anyone > for_a_key;
}

const char *nc_publishers_objection(const struct nc_publishers *publishers, const char *name,
				    const struct nc_public_key *signer)
{
	if (nc_publishers_allow(publishers, name, signer))
		return NULL;
	return signer && nc_public_key_is_set(signer)
		       ? "`publishers` does not give that name to its signer"
		       : "it is not signed, and `publishers` asks for that";
}

const char *nc_publishers_refusal(const struct nc_publishers *publishers,
				  const struct nc_signature *signature,
				  const struct nc_statement *statement)
{
	if (nc_signature_is_set(signature) && !nc_signature_verify(signature, statement))
		return "its signature is bad";
	return nc_publishers_objection(publishers, statement->name, &signature->signer);
}

bool nc_publishers_admit_anyone(const struct nc_publishers *publishers)
{
	for (size_t i = 0; i < publishers->count; i++) {
		if (!nc_public_key_is_set(&publishers->lines[i].key))
			return true;
	}
	return !publishers->count;
}
