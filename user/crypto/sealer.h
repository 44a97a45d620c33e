/*
 * Seals and opens datagrams with AES-256-GCM. Data is sealed under a key of its transfer or its
 * pull; every other message but a NACK, which XDP rewrites, under a key of the sender's session.
 * The header stays readable, and is authenticated but for the fields that nodes change.
 */
#ifndef NC_CRYPTO_SEALER_H
#define NC_CRYPTO_SEALER_H

#include "crypto/gcm.h"
#include "crypto/replay.h"
#include "nearcast/wire.h"

/* Ends ODATA, RDATA and BLOCK. */
struct nc_data_trailer {
	__be32 key_id;
	uint8_t tag[NC_GCM_TAG_BYTES];
};

/* Ends any other sealed datagram. */
struct nc_message_trailer {
	uint8_t session[NC_SESSION_ID_BYTES];
	uint8_t counter[8];
	struct nc_data_trailer seal;
};

_Static_assert(sizeof(struct nc_data_trailer) == NC_DATA_SEAL_BYTES &&
		       sizeof(struct nc_message_trailer) == NC_MESSAGE_SEAL_BYTES,
	       "their sizes are part of the wire format");

enum nc_opening {
	NC_OPENING_GOOD,
	NC_OPENING_UNSEALED,   /* although this program has a key */
	NC_OPENING_UNEXPECTED, /* sealed, although it has none */
	NC_OPENING_UNKNOWN_KEY,
	NC_OPENING_FORGED, /* or damaged */
	NC_OPENING_REPLAYED,
	NC_OPENING_FULL, /* there is no room for another session */
	NC_OPENINGS,
};

/* What a cipher's key was derived from. */
struct nc_derivation {
	__be32 key_id;
	uint32_t purpose;
	uint8_t context[24];
};

struct nc_cipher {
	struct nc_derivation from;
	struct nc_gcm *state;
};

/* One thread at a time. */
struct nc_sealer {
	struct nc_keyring ring;
	uint8_t session[NC_SESSION_ID_BYTES];
	uint64_t counter;
	uint64_t block_nonce[2];
	struct nc_replay replay;
	struct nc_cipher ciphers[32]; /* by a hash of the derivation */
	uint64_t openings[NC_OPENINGS];
};

void nc_sealer_init(struct nc_sealer *sealer, const struct nc_keyring *ring, size_t most_sessions);

/* Safe on a zeroed one. */
void nc_sealer_free(struct nc_sealer *sealer);

/* What sealing adds to a datagram of this type. */
size_t nc_sealer_overhead(const struct nc_sealer *sealer, unsigned int type);

/*
 * Writes the sealed datagram to @out, and returns its size, or 0 if OpenSSL fails. A @key_id that
 * the ring lacks stands for its first. The overhead must not be 0.
 */
size_t nc_sealer_seal(struct nc_sealer *sealer, __be32 key_id, const struct nc_hdr *hdr,
		      const void *body, size_t body_bytes, uint8_t *out);

/*
 * Opens a datagram in place, takes its trailer off *@bytes and sets *@key_id. One that is no
 * Nearcast datagram, or needs no seal, is left as it is and counts as good.
 */
enum nc_opening nc_sealer_open(struct nc_sealer *sealer, uint8_t *datagram, size_t *bytes,
			       __be32 *key_id, uint64_t now_ns);

/*
 * The same, but a sealed body is decrypted to @body and the datagram stays as it is. @body has room
 * for the datagram less its header and nc_sealer_overhead(), and is overwritten even if the
 * datagram proves forged. Nothing is written there for a datagram without a seal.
 */
enum nc_opening nc_sealer_open_to(struct nc_sealer *sealer, const uint8_t *datagram, size_t *bytes,
				  uint8_t *body, __be32 *key_id, uint64_t now_ns);

/* Whether a message names a session that has been heard, and that session's key. It is not opened.
 */
bool nc_sealer_knows_session(struct nc_sealer *sealer, const uint8_t *datagram, size_t bytes);

/* Why a node refused a datagram that it opened so, as its sender should hear it; or NULL. */
const char *nc_refusal_text(unsigned int opening);

#endif
