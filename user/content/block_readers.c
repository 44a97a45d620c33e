#include "content/block_readers.h"

#include <stdlib.h>

#define MOST_READERS 1024 /* of one block; with more, it stays until all are silent */
#define SILENT_NS    (3 * NC_SEC)

static __be64 *find(const struct nc_block_readers *readers, __be64 pull)
{
	for (size_t i = 0; i < readers->count; i++) {
		if (readers->pulls[i] == pull)
			return &readers->pulls[i];
	}
	return NULL;
}

bool nc_block_readers_have(const struct nc_block_readers *readers, __be64 pull)
{
	return find(readers, pull);
}

void nc_block_readers_add(struct nc_block_readers *readers, __be64 pull, uint64_t now_ns)
{
	unsigned int room = 2 * readers->room + 4;
	__be64 *grown;

	readers->heard_ns = now_ns;
	if (find(readers, pull))
		return;
	if (readers->count == readers->room && room <= MOST_READERS &&
	    (grown = reallocarray(readers->pulls, room, sizeof(*grown)))) {
		readers->pulls = grown;
		readers->room = room;
	}
	readers->unlisted = readers->count == readers->room;
	if (!readers->unlisted)
		readers->pulls[readers->count++] = pull;
}

void nc_block_readers_remove(struct nc_block_readers *readers, __be64 pull)
{
	__be64 *place = find(readers, pull);

	if (place)
		*place = readers->pulls[--readers->count];
}

void nc_block_readers_expect(struct nc_block_readers *readers, uint64_t now_ns)
{
	readers->heard_ns = now_ns;
	readers->unlisted = true;
}

void nc_block_readers_clear(struct nc_block_readers *readers)
{
	free(readers->pulls);
	*readers = (struct nc_block_readers){};
}

void nc_block_readers_expire(struct nc_block_readers *readers, uint64_t now_ns)
{
	if (now_ns - MIN(readers->heard_ns, now_ns) >= SILENT_NS)
		nc_block_readers_clear(readers);
}
