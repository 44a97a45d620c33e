/* A relay's ring of the latest packets, still sealed, which it forwards and repairs from. */
#ifndef NC_TRANSPORT_RELAY_RECENT_H
#define NC_TRANSPORT_RELAY_RECENT_H

#include <sys/uio.h>

#include "wire/messages.h"

#define NC_RECENT_PACKETS 8192
#define NC_RECENT_BUCKETS 32749 /* a prime */

struct nc_recent {
	size_t slot_bytes;
	uint8_t *slots;
	unsigned int next;
	uint16_t sizes[NC_RECENT_PACKETS];
	uint16_t buckets[NC_RECENT_BUCKETS]; /* the slot of the last packet with each hash */
};

/* For datagrams of up to @mtu. Returns NULL without memory. */
struct nc_recent *nc_recent_new(size_t mtu);
void nc_recent_free(struct nc_recent *recent);

/* Where the next datagram is to be put. It is overwritten unless nc_recent_keep() follows. */
uint8_t *nc_recent_next(const struct nc_recent *recent);
struct iovec nc_recent_keep(struct nc_recent *recent, size_t bytes);

/* Its length is 0 if that packet of the chunk that @hdr names is not here. */
struct iovec nc_recent_find(const struct nc_recent *recent, const struct nc_hdr *hdr,
			    unsigned int index);

#endif
