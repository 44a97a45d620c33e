#include "wire/publication.h"

#include <stdio.h>
#include <string.h>

#define EXTENSION_HEAD_BYTES 3

/* Where an extension's value is in struct nc_publication. A text travels without its NUL. */
struct extension_field {
	size_t offset, bytes;
	bool is_text;
};

#define FIELD(member) \
	offsetof(struct nc_publication, member), sizeof((struct nc_publication){}.member)

static const struct extension_field extension_fields[] = {
	[NC_EXTENSION_ROOT_V2] = { FIELD(root_v2), false },
	[NC_EXTENSION_FULL_NAME] = { FIELD(full_name), true },
	[NC_EXTENSION_SIGNATURE] = { FIELD(signature), false },
	[NC_EXTENSION_COPIES] = { FIELD(copies), false },
	[NC_EXTENSION_HELD_COPIES] = { FIELD(held_copies), false },
	[NC_EXTENSION_PUBLISHED] = { FIELD(published_ns), false },
	[NC_EXTENSION_CONTENT_KEY] = { FIELD(content_key), true },
	[NC_EXTENSION_DISPLACES] = { FIELD(displaces), false },
};

_Static_assert(sizeof(struct nc_signed_fields) == 216, "this size is part of what is signed");

static size_t size_at(const uint8_t *in)
{
	return in[0] << 8 | in[1];
}

static uint8_t *put_size(uint8_t *out, size_t bytes)
{
	*out++ = bytes >> 8;
	*out++ = bytes;
	return out;
}

bool nc_publication_read(struct nc_publication *publication, const void *record)
{
	memset(publication, 0, sizeof(*publication));
	memcpy(publication, record, NC_PUBLICATION_BYTES);
	publication->name[NC_GROUP_BYTES - 1] = '\0';
	return memchr(record, '\0', NC_GROUP_BYTES);
}

/* Returns 0 if the extension is absent. */
static size_t value_bytes(const struct nc_publication *publication, unsigned int type)
{
	const struct extension_field *field = &extension_fields[type];
	const char *value = (const char *)publication + field->offset;

	if (field->is_text)
		return strnlen(value, field->bytes - 1);
	for (size_t i = 0; i < field->bytes; i++) {
		if (value[i])
			return field->bytes;
	}
	return 0;
}

size_t nc_extensions_bytes(const struct nc_publication *publication)
{
	size_t total = NC_NO_EXTENSIONS_BYTES;

	for (unsigned int type = 1; type < ARRAY_SIZE(extension_fields); type++) {
		size_t bytes = value_bytes(publication, type);

		total += bytes ? EXTENSION_HEAD_BYTES + bytes : 0;
	}
	return total;
}

uint8_t *nc_extensions_write(uint8_t *out, const struct nc_publication *publication)
{
	out = put_size(out, nc_extensions_bytes(publication) - NC_NO_EXTENSIONS_BYTES);
	for (unsigned int type = 1; type < ARRAY_SIZE(extension_fields); type++) {
		size_t bytes = value_bytes(publication, type);

		if (!bytes)
			continue;
		*out = type;
		out = mempcpy(put_size(out + 1, bytes),
			      (const char *)publication + extension_fields[type].offset, bytes);
	}
	return out;
}

static bool take_extension(struct nc_publication *publication, unsigned int type,
			   const uint8_t *value, size_t bytes)
{
	const struct extension_field *field;
	char *place;

	if (!type || type >= ARRAY_SIZE(extension_fields))
		return true;
	field = &extension_fields[type];
	if (field->is_text ? bytes >= field->bytes || memchr(value, '\0', bytes)
			   : bytes != field->bytes)
		return false;
	place = (char *)publication + field->offset;
	memset(mempcpy(place, value, bytes), 0, field->bytes - bytes);
	if (type == NC_EXTENSION_ROOT_V2)
		return publication->root_v2.bytes;
	return publication->copies <= NC_MAX_COPIES;
}

size_t nc_extensions_read(struct nc_publication *publication, const uint8_t *in, size_t room)
{
	size_t at = NC_NO_EXTENSIONS_BYTES, end;

	if (room < at || (end = at + size_at(in)) > room)
		return 0;
	while (at + EXTENSION_HEAD_BYTES <= end) {
		size_t value = at + EXTENSION_HEAD_BYTES, bytes = size_at(in + at + 1);

		if (value + bytes > end || !take_extension(publication, in[at], in + value, bytes))
			return 0;
		at = value + bytes;
	}
	return at == end ? end : 0;
}

size_t nc_page_bytes(const struct nc_publication *publications, unsigned int count)
{
	size_t bytes = 0;

	for (unsigned int i = 0; i < count; i++)
		bytes += NC_PUBLICATION_BYTES + nc_extensions_bytes(&publications[i]);
	return bytes;
}

uint8_t *nc_page_write(uint8_t *out, const struct nc_publication *publications, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++)
		out = mempcpy(out, &publications[i], NC_PUBLICATION_BYTES);
	for (unsigned int i = 0; i < count; i++)
		out = nc_extensions_write(out, &publications[i]);
	return out;
}

bool nc_page_read(struct nc_publication *publications, unsigned int count, const uint8_t *in,
		  size_t room)
{
	size_t at = count * NC_PUBLICATION_BYTES;
	bool has_lists = room > at;

	if (room < at)
		return false;
	for (unsigned int i = 0; i < count; i++) {
		size_t bytes;

		if (!nc_publication_read(&publications[i], in + i * NC_PUBLICATION_BYTES))
			return false;
		if (!has_lists)
			continue;
		bytes = nc_extensions_read(&publications[i], in + at, room - at);
		if (!bytes)
			return false;
		at += bytes;
	}
	return true;
}

static struct nc_name_key key_for(const struct nc_publication *publication, const char *name)
{
	return nc_is_last_of_group(publication) ? nc_name_key_of_last(name) : nc_name_key(name);
}

void nc_publication_set_name(struct nc_publication *publication, const char *name)
{
	memcpy(publication->name, key_for(publication, name).text, sizeof(publication->name));
	memset(publication->full_name, 0, sizeof(publication->full_name));
	if (strcmp(publication->name, name) != 0)
		snprintf(publication->full_name, sizeof(publication->full_name), "%s", name);
}

bool nc_publication_has_right_key(const struct nc_publication *publication)
{
	if (!*publication->full_name)
		return !nc_is_last_of_group(publication) &&
		       !nc_name_key_is_hashed(publication->name);
	return nc_name_key_is_hashed(publication->name) &&
	       !strcmp(publication->name, key_for(publication, publication->full_name).text);
}

struct nc_statement nc_publication_statement(const struct nc_publication *publication,
					     struct nc_signed_fields *fields)
{
	*fields = (struct nc_signed_fields){
		.content_bytes = publication->content_bytes,
		.root = publication->root,
		.root_v2 = publication->root_v2,
		.files = publication->files,
		.withdrawn = publication->withdrawn,
		.copies = publication->copies,
	};
	snprintf(fields->content_key, sizeof(fields->content_key), "%s", publication->content_key);
	return (struct nc_statement){ nc_is_withdrawal(publication) ? NC_SIGNS_WITHDRAWAL
								    : NC_SIGNS_PUBLICATION,
				      nc_publication_name(publication),
				      be64toh(publication->version), fields, sizeof(*fields) };
}

bool nc_publication_is_same(const struct nc_publication *a, const struct nc_publication *b)
{
	struct nc_signed_fields fields[2];

	return nc_publication_statement(a, &fields[0]).version ==
		       nc_publication_statement(b, &fields[1]).version &&
	       !memcmp(&fields[0], &fields[1], sizeof(*fields));
}
