#include "transport/pull/path_mtu.h"

#define HITS 3
/*
 * More hits are needed if larger packets have passed before, as chance is then the likelier cause.
 */
#define PROVEN_HITS 6
#define LIMIT_NS    (600 * NC_SEC) /* as long as Linux remembers a path's MTU */

static const uint32_t mtus[NC_PROBE_SIZES] = { NC_ETHERNET_MTU, NC_LEAST_MTU };

static uint32_t payload_bytes(unsigned int size)
{
	return mtus[size] - NC_BLOCK_OVERHEAD_BYTES;
}

/* No block has chunks of one packet, which tells a probe from a late packet of an older shape. */
bool nc_path_mtu_probe(unsigned int size, const struct nc_pieces *pieces, struct nc_shape *shape)
{
	*shape = (struct nc_shape){ payload_bytes(size), 1, 0 };
	return shape->packet_bytes < MIN(pieces->shape.packet_bytes, pieces->bytes);
}

void nc_path_mtu_on_packet(struct nc_path_mtu *mtu, size_t bytes)
{
	mtu->largest_bytes = MAX(mtu->largest_bytes, bytes);
	for (unsigned int size = 0; size < NC_PROBE_SIZES; size++) {
		if (bytes > payload_bytes(size))
			mtu->hits[size] = 0;
	}
}

bool nc_path_mtu_on_probe(struct nc_path_mtu *mtu, const struct nc_hdr *hdr, size_t bytes,
			  uint64_t now_ns)
{
	for (unsigned int size = 0; hdr->chunk_packets == 1 && size < NC_PROBE_SIZES; size++) {
		if (bytes != payload_bytes(size) || mtus[size] >= nc_path_mtu_limit(mtu, now_ns))
			continue;
		nc_path_mtu_on_packet(mtu, bytes);
		if (++mtu->hits[size] < (mtu->largest_bytes > bytes ? PROVEN_HITS : HITS))
			return false;
		*mtu = (struct nc_path_mtu){ .limit = mtus[size], .found_ns = now_ns };
		return true;
	}
	return false;
}

uint32_t nc_path_mtu_limit(const struct nc_path_mtu *mtu, uint64_t now_ns)
{
	return mtu->limit && now_ns < mtu->found_ns + LIMIT_NS ? mtu->limit : NC_MAX_MTU;
}
