#include "crypto/sealer.h"

#include <endian.h>
#include <string.h>

#include "crypto/random.h"

enum purpose {
	UNSEALED,
	FOR_MESSAGES,
	FOR_TRANSFER,
	FOR_PULL,
};

/* All that goes into a seal but the body. */
struct seal_terms {
	struct nc_derivation from;
	uint8_t nonce[NC_GCM_NONCE_BYTES];
	struct nc_hdr covered;
};

static enum purpose purpose_of(unsigned int type)
{
	if (type == NC_NACK || type == NC_REFUSED)
		return UNSEALED;
	if (type == NC_ODATA || type == NC_RDATA)
		return FOR_TRANSFER;
	return type == NC_BLOCK ? FOR_PULL : FOR_MESSAGES;
}

void nc_sealer_init(struct nc_sealer *sealer, const struct nc_keyring *ring, size_t most_sessions)
{
	const uint64_t session[] = { nc_random_id(), nc_random_id() };

	*sealer = (struct nc_sealer){ .ring = *ring,
				      .block_nonce = { nc_random_id(), nc_random_id() } };
	memcpy(sealer->session, session, sizeof(sealer->session));
	nc_replay_init(&sealer->replay, most_sessions);
}

void nc_sealer_free(struct nc_sealer *sealer)
{
	for (size_t i = 0; i < ARRAY_SIZE(sealer->ciphers); i++)
		nc_gcm_free(sealer->ciphers[i].state);
	nc_replay_expire(&sealer->replay, NC_NEVER);
	explicit_bzero(sealer, sizeof(*sealer));
}

static size_t trailer_bytes(enum purpose purpose)
{
	return purpose == UNSEALED	 ? 0
	       : purpose == FOR_MESSAGES ? NC_MESSAGE_SEAL_BYTES
					 : NC_DATA_SEAL_BYTES;
}

size_t nc_sealer_overhead(const struct nc_sealer *sealer, unsigned int type)
{
	return sealer->ring.count ? trailer_bytes(purpose_of(type)) : 0;
}

/*
 * A multicast packet is sealed alike every time that it is sent, as a cache could not tell, so its
 * place serves for the nonce. That is safe because a sender checks that what it reads again has
 * not changed. A replica may have changed, so a BLOCK has a nonce of its own in the GUMSID's place.
 */
static struct seal_terms terms_of(const struct nc_hdr *hdr,
				  const struct nc_message_trailer *trailer)
{
	struct seal_terms terms = { .from = { trailer->seal.key_id, purpose_of(hdr->type), {} },
				    .covered = *hdr };

	terms.covered.flags &= ~NC_F_OFFLOADED;
	if (hdr->type <= NC_SUMMARY)
		terms.covered.token = 0;
	if (hdr->type == NC_REPORT || hdr->type == NC_SUMMARY)
		terms.covered.child = 0;
	if (terms.from.purpose == FOR_MESSAGES) {
		memcpy(terms.from.context, trailer->session, sizeof(trailer->session));
		memcpy(terms.nonce, trailer->counter, sizeof(trailer->counter));
		return terms;
	}
	memcpy(terms.from.context, &hdr->transfer, sizeof(hdr->transfer));
	if (terms.from.purpose == FOR_PULL) {
		memcpy(terms.nonce, &hdr->gumsid, NC_GCM_NONCE_BYTES);
		return terms;
	}
	memcpy(terms.from.context + sizeof(hdr->transfer), &hdr->gumsid, sizeof(hdr->gumsid));
	memcpy(terms.nonce, &hdr->chunk, sizeof(hdr->chunk));
	terms.nonce[sizeof(hdr->chunk)] = hdr->index;
	terms.covered.type = NC_ODATA;
	terms.covered.flags = terms.covered.hops = terms.covered.origin = 0;
	terms.covered.stamp_us = 0;
	return terms;
}

static bool derive(const struct nc_key *key, const struct nc_derivation *from, uint8_t *derived)
{
	static const char *const purposes[] = {
		[FOR_MESSAGES] = "nearcast 1 messages",
		[FOR_TRANSFER] = "nearcast 1 transfer",
		[FOR_PULL] = "nearcast 1 pull",
	};

	return nc_key_derive(key, purposes[from->purpose], from->context, sizeof(from->context),
			     derived);
}

/* @derived may be NULL, for one that has yet to be worked out. */
static struct nc_gcm *cipher_for(struct nc_sealer *sealer, const struct nc_key *key,
				 const struct nc_derivation *from, const uint8_t *derived)
{
	struct nc_cipher *cipher = &sealer->ciphers[(from->context[0] ^ from->context[7]) %
						    ARRAY_SIZE(sealer->ciphers)];
	uint8_t fresh[NC_KEY_BYTES];
	bool good;

	if (!memcmp(&cipher->from, from, sizeof(*from)))
		return cipher->state;
	cipher->state = cipher->state ?: nc_gcm_new();
	good = cipher->state && (derived || derive(key, from, fresh)) &&
	       nc_gcm_set_key(cipher->state, derived ?: fresh);
	explicit_bzero(fresh, sizeof(fresh));
	cipher->from = good ? *from : (struct nc_derivation){};
	return good ? cipher->state : NULL;
}

/* Seals if @sealing and sets @tag; or opens and checks it. */
static bool run(struct nc_gcm *state, const struct seal_terms *terms, bool sealing,
		const uint8_t *in, uint8_t *out, size_t bytes, uint8_t *tag)
{
	const struct nc_gcm_packet packet = {
		terms->nonce, &terms->covered, sizeof(terms->covered), in, out, bytes
	};

	return state &&
	       (sealing ? nc_gcm_seal(state, &packet, tag) : nc_gcm_open(state, &packet, tag));
}

size_t nc_sealer_seal(struct nc_sealer *sealer, __be32 key_id, const struct nc_hdr *hdr,
		      const void *body, size_t body_bytes, uint8_t *out)
{
	const struct nc_key *key = nc_keyring_find(&sealer->ring, key_id) ?: sealer->ring.keys;
	struct nc_message_trailer trailer = { .seal.key_id = key->id };
	enum purpose purpose = purpose_of(hdr->type);
	size_t extra = trailer_bytes(purpose);
	struct nc_hdr sealed = *hdr;
	struct seal_terms terms;

	sealed.flags |= NC_F_SEALED;
	if (purpose == FOR_MESSAGES) {
		memcpy(trailer.session, sealer->session, sizeof(trailer.session));
		memcpy(trailer.counter, &(__be64){ htobe64(++sealer->counter) },
		       sizeof(trailer.counter));
	} else if (purpose == FOR_PULL) {
		sealed.gumsid =
			(struct nc_gumsid){ sealer->block_nonce[0]++, sealer->block_nonce[1] };
	}
	terms = terms_of(&sealed, &trailer);
	out = mempcpy(out, &sealed, sizeof(sealed));
	if (!run(cipher_for(sealer, key, &terms.from, NULL), &terms, true, body, out, body_bytes,
		 trailer.seal.tag))
		return 0;
	memcpy(out + body_bytes, (uint8_t *)(&trailer + 1) - extra, extra);
	return sizeof(sealed) + body_bytes + extra;
}

/* Only an authentic message may make or change the record of a session. */
static enum nc_opening open_message(struct nc_sealer *sealer, const struct nc_key *key,
				    const struct seal_terms *terms,
				    struct nc_message_trailer *trailer, const uint8_t *in,
				    uint8_t *body, size_t bytes, uint64_t now_ns)
{
	struct nc_heard *session = nc_replay_find(&sealer->replay, trailer->session);
	enum nc_opening opening = NC_OPENING_GOOD;
	uint8_t derived[NC_KEY_BYTES];
	__be64 counter;

	memcpy(&counter, trailer->counter, sizeof(counter));
	if (session && session->key_id == key->id)
		memcpy(derived, session->derived, sizeof(derived));
	else if (!derive(key, &terms->from, derived))
		return NC_OPENING_FORGED;
	if (!run(cipher_for(sealer, key, &terms->from, derived), terms, false, in, body, bytes,
		 trailer->seal.tag))
		opening = NC_OPENING_FORGED;
	else if (!session && !(session = nc_replay_add(&sealer->replay, trailer->session, now_ns)))
		opening = NC_OPENING_FULL;
	else if (!nc_replay_note(&sealer->replay, session, be64toh(counter), now_ns))
		opening = NC_OPENING_REPLAYED;
	if (opening == NC_OPENING_GOOD) {
		session->key_id = key->id;
		memcpy(session->derived, derived, sizeof(derived));
	}
	explicit_bzero(derived, sizeof(derived));
	return opening;
}

static enum nc_opening open_sealed(struct nc_sealer *sealer, const struct nc_hdr *hdr,
				   const uint8_t *in, uint8_t *body, size_t *bytes, __be32 *key_id,
				   uint64_t now_ns)
{
	enum purpose purpose = purpose_of(hdr->type);
	struct nc_message_trailer trailer = {};
	size_t extra = trailer_bytes(purpose), body_bytes;
	const struct nc_key *key;
	struct seal_terms terms;

	if (*bytes < sizeof(*hdr) + extra)
		return NC_OPENING_FORGED;
	*bytes -= extra;
	body_bytes = *bytes - sizeof(*hdr);
	memcpy((uint8_t *)(&trailer + 1) - extra, in + body_bytes, extra);
	key = nc_keyring_find(&sealer->ring, trailer.seal.key_id);
	if (!key)
		return NC_OPENING_UNKNOWN_KEY;
	*key_id = key->id;
	terms = terms_of(hdr, &trailer);
	if (purpose == FOR_MESSAGES)
		return open_message(sealer, key, &terms, &trailer, in, body, body_bytes, now_ns);
	return run(cipher_for(sealer, key, &terms.from, NULL), &terms, false, in, body, body_bytes,
		   trailer.seal.tag)
		       ? NC_OPENING_GOOD
		       : NC_OPENING_FORGED;
}

enum nc_opening nc_sealer_open_to(struct nc_sealer *sealer, const uint8_t *datagram, size_t *bytes,
				  uint8_t *body, __be32 *key_id, uint64_t now_ns)
{
	enum nc_opening opening;
	struct nc_hdr hdr;

	*key_id = 0;
	if (*bytes < sizeof(hdr))
		return NC_OPENING_GOOD;
	memcpy(&hdr, datagram, sizeof(hdr));
	if (hdr.magic != NC_MAGIC || hdr.version != NC_WIRE_VERSION ||
	    purpose_of(hdr.type) == UNSEALED)
		return NC_OPENING_GOOD;
	if (!(hdr.flags & NC_F_SEALED))
		opening = sealer->ring.count ? NC_OPENING_UNSEALED : NC_OPENING_GOOD;
	else if (!sealer->ring.count)
		opening = NC_OPENING_UNEXPECTED;
	else
		opening = open_sealed(sealer, &hdr, datagram + sizeof(hdr), body, bytes, key_id,
				      now_ns);
	sealer->openings[opening]++;
	return opening;
}

enum nc_opening nc_sealer_open(struct nc_sealer *sealer, uint8_t *datagram, size_t *bytes,
			       __be32 *key_id, uint64_t now_ns)
{
	return nc_sealer_open_to(sealer, datagram, bytes,
				 datagram + MIN(*bytes, sizeof(struct nc_hdr)), key_id, now_ns);
}

bool nc_sealer_knows_session(struct nc_sealer *sealer, const uint8_t *datagram, size_t bytes)
{
	struct nc_message_trailer trailer;
	const struct nc_heard *session;

	if (bytes < sizeof(struct nc_hdr) + sizeof(trailer) ||
	    purpose_of(datagram[offsetof(struct nc_hdr, type)]) != FOR_MESSAGES)
		return false;
	memcpy(&trailer, datagram + bytes - sizeof(trailer), sizeof(trailer));
	session = nc_replay_find(&sealer->replay, trailer.session);
	return session && session->key_id == trailer.seal.key_id;
}

const char *nc_refusal_text(unsigned int opening)
{
	static const char *const texts[NC_OPENINGS] = {
		[NC_OPENING_UNSEALED] =
			"it requires a key; give --key-file or set NEARCAST_KEY_FILE",
		[NC_OPENING_UNEXPECTED] = "it has `open = yes`, and takes no key",
		[NC_OPENING_UNKNOWN_KEY] = "wrong key: its key file does not have this one",
		[NC_OPENING_FULL] = "it has no room for another session; see max_sessions",
	};

	return opening < NC_OPENINGS ? texts[opening] : NULL;
}
