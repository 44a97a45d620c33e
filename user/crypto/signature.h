/* Signers, and their Ed25519 signatures of statements. Any thread may call these. */
#ifndef NC_CRYPTO_SIGNATURE_H
#define NC_CRYPTO_SIGNATURE_H

#include <linux/types.h>
#include <string.h>

#include "crypto/key_text.h"

struct nc_public_key {
	uint8_t bytes[NC_KEY_BYTES];
};

/* Holds nothing to free. Its owner wipes it. */
struct nc_signer {
	uint8_t secret[NC_KEY_BYTES];
	struct nc_public_key key;
};

/* A signature that was made for one purpose is good for no other. The numbers are signed. */
enum nc_signing_purpose {
	NC_SIGNS_SEGMENT = 1,	  /* of a push */
	NC_SIGNS_SENDING = 2,	  /* the claim to be a group's sender */
	NC_SIGNS_PUBLICATION = 3, /* that a name stands for some content */
	NC_SIGNS_WITHDRAWAL = 4,  /* that it no longer does */
};

struct nc_statement {
	enum nc_signing_purpose purpose;
	const char *name; /* or group */
	uint64_t version;
	const void *subject; /* a digest, or any other bytes */
	size_t subject_bytes;
};

/* Also its form on the wire. All zeros stands for none. */
struct nc_signature {
	struct nc_public_key signer;
	uint8_t bytes[64];
};

int nc_signer_generate(struct nc_signer *signer, struct nc_error *error);
int nc_signer_load(struct nc_signer *signer, const char *path, struct nc_error *error);

/* The same statement always gets the same signature. Returns false only if OpenSSL fails. */
bool nc_sign(const struct nc_signer *signer, const struct nc_statement *statement,
	     struct nc_signature *signature);

/* Whether the signer that it names has made it. That says nothing of who may sign. */
bool nc_signature_verify(const struct nc_signature *signature,
			 const struct nc_statement *statement);

static inline bool nc_public_key_equal(const struct nc_public_key *a, const struct nc_public_key *b)
{
	return !memcmp(a, b, sizeof(*a));
}

static inline bool nc_public_key_is_set(const struct nc_public_key *key)
{
	return !nc_public_key_equal(key, &(struct nc_public_key){});
}

static inline bool nc_signature_is_set(const struct nc_signature *signature)
{
	return nc_public_key_is_set(&signature->signer);
}

/* As in a signer's .pub file. */
static inline struct nc_key_text nc_public_key_format(const struct nc_public_key *key)
{
	return nc_key_format(NC_KEY_PUBLIC, key->bytes);
}

/* Also refuses a placeholder such as all zeros, for which anyone could sign. */
int nc_public_key_parse(struct nc_public_key *key, const char *word, size_t bytes,
			struct nc_error *error);

#endif
