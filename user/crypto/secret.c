#include "crypto/secret.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/gcm.h"
#include "crypto/key_text.h"

bool nc_secret_derive(struct nc_secret *secret, const struct nc_key *key)
{
	return nc_key_derive(key, "nearcast 1 secret cipher", "", 0, secret->cipher_key) &&
	       nc_key_derive(key, "nearcast 1 secret nonce", "", 0, secret->nonce_key);
}

int nc_secret_load(struct nc_secret **secret, const char *path, struct nc_error *error)
{
	struct nc_key key;
	int err;

	*secret = path ? malloc(sizeof(**secret)) : NULL;
	if (!*secret)
		return path ? nc_fail(error, ENOMEM, "no memory for the secret") : 0;
	err = nc_key_load(NC_KEY_SECRET, key.secret, path, error);
	if (!err && !nc_secret_derive(*secret, &key))
		err = nc_fail(error, ENOSYS, "OpenSSL cannot compute HKDF");
	OPENSSL_cleanse(&key, sizeof(key));
	if (err) {
		nc_secret_free(*secret);
		*secret = NULL;
	}
	return err;
}

void nc_secret_free(struct nc_secret *secret)
{
	if (secret)
		OPENSSL_cleanse(secret, sizeof(*secret));
	free(secret);
}

/* Returns NULL after a failure. */
static struct nc_gcm *cipher_of(const struct nc_secret *secret)
{
	struct nc_gcm *gcm = nc_gcm_new();

	if (gcm && nc_gcm_set_key(gcm, secret->cipher_key))
		return gcm;
	nc_gcm_free(gcm);
	return NULL;
}

bool nc_secret_encrypt(const struct nc_secret *secret, const void *plain, size_t bytes,
		       const uint8_t *digest, void *out)
{
	uint8_t *nonce = (uint8_t *)out + bytes, mac[EVP_MAX_MD_SIZE];
	struct nc_gcm_packet block = { .nonce = nonce, .in = plain, .out = out, .bytes = bytes };
	struct nc_gcm *gcm = cipher_of(secret);
	bool good = gcm && HMAC(EVP_sha256(), secret->nonce_key, NC_KEY_BYTES, digest,
				SHA256_DIGEST_LENGTH, mac, NULL);

	if (good) {
		memcpy(nonce, mac, NC_SECRET_NONCE_BYTES);
		good = nc_gcm_seal(gcm, &block, nonce + NC_SECRET_NONCE_BYTES);
	}
	nc_gcm_free(gcm);
	return good;
}

bool nc_secret_decrypt(const struct nc_secret *secret, const void *in, size_t bytes, void *plain)
{
	const uint8_t *nonce = (const uint8_t *)in + bytes;
	struct nc_gcm_packet block = { .nonce = nonce, .in = in, .out = plain, .bytes = bytes };
	struct nc_gcm *gcm = cipher_of(secret);
	bool good = gcm && nc_gcm_open(gcm, &block, nonce + NC_SECRET_NONCE_BYTES);

	nc_gcm_free(gcm);
	return good;
}
