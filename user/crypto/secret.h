/*
 * A secret lets its holders read content that everyone else can only carry. It encrypts each block
 * with AES-256-GCM, under a nonce that is an HMAC of the block's own hash. So equal
 * blocks stay equal, and different blocks share no nonce. docs/reference/records.md has the
 * construction.
 */
#ifndef NC_CRYPTO_SECRET_H
#define NC_CRYPTO_SECRET_H

#include "crypto/keyring.h"

#define NC_SECRET_NONCE_BYTES 12
#define NC_SECRET_TAG_BYTES   16
#define NC_SECRET_ADDED_BYTES (NC_SECRET_NONCE_BYTES + NC_SECRET_TAG_BYTES)

/* The keys that are derived from it. Any number of threads may use one. */
struct nc_secret {
	uint8_t cipher_key[NC_KEY_BYTES];
	uint8_t nonce_key[NC_KEY_BYTES];
};

/* Sets @secret to NULL if @path is, and after a failure. */
int nc_secret_load(struct nc_secret **secret, const char *path, struct nc_error *error);

/* Wipes it. Safe on NULL. */
void nc_secret_free(struct nc_secret *secret);

/* Returns false only if OpenSSL fails. */
bool nc_secret_derive(struct nc_secret *secret, const struct nc_key *key);

/*
 * Writes the ciphertext, the nonce and the tag to @out, which may be @plain: NC_SECRET_ADDED_BYTES
 * more than @bytes. @digest must be the SHA-256 of @plain. Returns false without memory, or if
 * OpenSSL fails.
 */
bool nc_secret_encrypt(const struct nc_secret *secret, const void *plain, size_t bytes,
		       const uint8_t *digest, void *out);

/* Yields @bytes at @plain, which may be @in. If it returns false they must not be used. */
bool nc_secret_decrypt(const struct nc_secret *secret, const void *in, size_t bytes, void *plain);

#endif
