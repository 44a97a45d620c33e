#include "transport/relay/recent.h"

#include <stdlib.h>

/* More than a segment has, so that packets which are sent close together never share a bucket. */
#define SEGMENT_STRIDE 8209

struct nc_recent *nc_recent_new(size_t mtu)
{
	struct nc_recent *recent = calloc(1, sizeof(*recent));

	if (!recent)
		return NULL;
	recent->slot_bytes = roundup(mtu, 64);
	recent->slots = reallocarray(NULL, NC_RECENT_PACKETS, recent->slot_bytes);
	if (recent->slots)
		return recent;
	free(recent);
	return NULL;
}

void nc_recent_free(struct nc_recent *recent)
{
	if (recent)
		free(recent->slots);
	free(recent);
}

static unsigned int bucket_of(__be64 chunk_id, unsigned int index)
{
	uint64_t chunk = be64toh(chunk_id), place = chunk % (1 << NC_SEGMENT_SHIFT);

	return ((chunk >> NC_SEGMENT_SHIFT) * SEGMENT_STRIDE + place * NC_CHUNK_PACKETS + index) %
	       NC_RECENT_BUCKETS;
}

static struct iovec slot_at(const struct nc_recent *recent, unsigned int slot)
{
	return (struct iovec){ recent->slots + slot * recent->slot_bytes, recent->sizes[slot] };
}

uint8_t *nc_recent_next(const struct nc_recent *recent)
{
	return slot_at(recent, recent->next).iov_base;
}

struct iovec nc_recent_keep(struct nc_recent *recent, size_t bytes)
{
	const struct nc_hdr *hdr = (void *)nc_recent_next(recent);
	unsigned int slot = recent->next;

	recent->sizes[slot] = bytes;
	recent->buckets[bucket_of(hdr->chunk, hdr->index)] = slot;
	recent->next = (slot + 1) % NC_RECENT_PACKETS;
	recent->sizes[recent->next] = 0;
	return slot_at(recent, slot);
}

struct iovec nc_recent_find(const struct nc_recent *recent, const struct nc_hdr *hdr,
			    unsigned int index)
{
	struct iovec found = slot_at(recent, recent->buckets[bucket_of(hdr->chunk, index)]);
	const struct nc_hdr *kept = found.iov_base;

	if (found.iov_len &&
	    (kept->transfer != hdr->transfer || kept->chunk != hdr->chunk || kept->index != index))
		found.iov_len = 0;
	return found;
}
