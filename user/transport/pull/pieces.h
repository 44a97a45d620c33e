/* A block as packets: putting it together from BLOCK datagrams, and sending it in them. */
#ifndef NC_TRANSPORT_PULL_PIECES_H
#define NC_TRANSPORT_PULL_PIECES_H

#include "wire/position.h"
#include "wire/socket.h"

/* A chunk is one GSO send. A block has the most chunks when its packets are of the least size. */
#define NC_BLOCK_CHUNKS (NC_MAX_REPLICA_BYTES / NC_LEAST_PACKET_BYTES / NC_CHUNK_PACKETS + 1)

/* Room for a seal is left whether or not there is a key. */
#define NC_BLOCK_OVERHEAD_BYTES (NC_OVERHEAD_BYTES + NC_DATA_SEAL_BYTES)

struct nc_pieces {
	uint8_t *data;
	uint32_t bytes;
	struct nc_shape shape;
	uint32_t packets, received, chunks;
	uint64_t have[NC_BLOCK_CHUNKS];
};

/* Whether an OPENED gives a size and an MTU that a block can have. */
bool nc_pieces_can_take(const struct nc_open *opened);

/* Keeps what has arrived if nothing has changed since the last call. */
void nc_pieces_begin(struct nc_pieces *pieces, const struct nc_open *opened, uint8_t *data);

/* Returns whether the packet was well formed. */
bool nc_pieces_put(struct nc_pieces *pieces, const struct nc_hdr *hdr, const uint8_t *payload,
		   size_t bytes);

uint64_t nc_pieces_missing(const struct nc_pieces *pieces, uint32_t chunk);

static inline bool nc_pieces_are_whole(const struct nc_pieces *pieces)
{
	return pieces->packets && pieces->received == pieces->packets;
}

/* Answers a PULL. Returns 0 or an errno. */
int nc_pieces_send(struct nc_outlet *outlet, const struct nc_peer *to,
		   const struct nc_message *request, const uint8_t *data, uint32_t bytes);

#endif
