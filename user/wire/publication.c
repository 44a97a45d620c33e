#include "wire/publication.h"

#include <string.h>

#define EXTENSION_HEAD_BYTES 3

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

size_t nc_extensions_bytes(const struct nc_publication *publication)
{
	size_t bytes = NC_NO_EXTENSIONS_BYTES;

	if (publication->root_v2.bytes)
		bytes += EXTENSION_HEAD_BYTES + sizeof(publication->root_v2);
	return bytes;
}

static uint8_t *put_extension(uint8_t *out, enum nc_extension_type type, const void *value,
			      size_t bytes)
{
	*out = type;
	return mempcpy(put_size(out + 1, bytes), value, bytes);
}

uint8_t *nc_extensions_write(uint8_t *out, const struct nc_publication *publication)
{
	out = put_size(out, nc_extensions_bytes(publication) - NC_NO_EXTENSIONS_BYTES);
	if (publication->root_v2.bytes)
		out = put_extension(out, NC_EXTENSION_ROOT_V2, &publication->root_v2,
				    sizeof(publication->root_v2));
	return out;
}

static bool take_extension(struct nc_publication *publication, unsigned int type,
			   const uint8_t *value, size_t bytes)
{
	if (type != NC_EXTENSION_ROOT_V2)
		return true;
	if (bytes != sizeof(publication->root_v2))
		return false;
	memcpy(&publication->root_v2, value, bytes);
	return publication->root_v2.bytes;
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
