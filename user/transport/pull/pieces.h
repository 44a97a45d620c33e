/* A block as packets: putting it together from BLOCK datagrams, and sending it in them. */
#ifndef NC_TRANSPORT_PULL_PIECES_H
#define NC_TRANSPORT_PULL_PIECES_H

#include "format/record.h"
#include "wire/position.h"
#include "wire/socket.h"

/* A chunk is one GSO send. A block has the most chunks when its packets are of the least size. */
#define NC_BLOCK_CHUNKS (NC_MAX_REPLICA_BYTES / NC_LEAST_PACKET_BYTES / NC_CHUNK_PACKETS + 1)

/* Room for a seal is left whether or not there is a key. */
#define NC_BLOCK_OVERHEAD_BYTES (NC_OVERHEAD_BYTES + NC_DATA_SEAL_BYTES)

/*
 * The stored form in which a server offers a block. The server changes the tag whenever the bytes
 * may differ from those that it offered before. Each PULL and BLOCK names its form, so a pull
 * never mixes two.
 */
struct nc_form {
	uint32_t bytes;
	uint16_t tag;
	uint8_t encoding;
};

struct nc_pieces {
	uint8_t *data;
	uint32_t bytes;
	uint16_t tag;
	uint8_t encoding;
	struct nc_shape shape;
	uint32_t packets, received, chunks;
	uint64_t have[NC_BLOCK_CHUNKS];
};

struct nc_form nc_form_read(const struct nc_open *opened);
void nc_form_write(struct nc_open *opened, struct nc_form form);

static inline bool nc_form_is_asked(struct nc_form form, const struct nc_pull_request *request)
{
	return request->encoding == form.encoding && ntohs(request->tag) == form.tag;
}

/* Whether an OPENED gives a form and an MTU that a block can have. */
bool nc_pieces_can_take(const struct nc_open *opened);

/* Keeps what has arrived if nothing has changed since the last call. */
void nc_pieces_begin(struct nc_pieces *pieces, const struct nc_open *opened, uint8_t *data);

/* Where the packet would be put, or NULL if it is malformed or has come already. */
uint8_t *nc_pieces_place(const struct nc_pieces *pieces, const struct nc_hdr *hdr, size_t bytes);

/* Returns whether the packet was well formed. @payload may be at its place already. */
bool nc_pieces_put(struct nc_pieces *pieces, const struct nc_hdr *hdr, const uint8_t *payload,
		   size_t bytes);

uint64_t nc_pieces_missing(const struct nc_pieces *pieces, uint32_t chunk);

static inline bool nc_pieces_are_whole(const struct nc_pieces *pieces)
{
	return pieces->packets && pieces->received == pieces->packets;
}

static inline struct nc_record nc_pieces_record(const struct nc_pieces *pieces)
{
	return (struct nc_record){ pieces->data, pieces->bytes, pieces->encoding };
}

/* How much has arrived without a gap from the start. @known_bytes has before. */
uint32_t nc_pieces_gapless_bytes(const struct nc_pieces *pieces, uint32_t known_bytes);

/* Answers a PULL from the @bytes of the form that it asks for. Returns 0 or an errno. */
int nc_pieces_send(struct nc_outlet *outlet, const struct nc_peer *to,
		   const struct nc_message *request, const uint8_t *data, uint32_t bytes);

#endif
