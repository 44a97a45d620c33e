#include "crypto/signature.h"

#include <endian.h>
#include <errno.h>
#include <openssl/evp.h>
#include <openssl/sha.h>

/* What Ed25519 is given. No field has a variable size, so no two statements share one. */
struct signed_bytes {
	char label[23];
	uint8_t purpose;
	__be64 version;
	uint8_t name[SHA256_DIGEST_LENGTH];
	uint8_t subject[SHA256_DIGEST_LENGTH];
};

static bool encode(const struct nc_statement *statement, struct signed_bytes *bytes)
{
	*bytes = (struct signed_bytes){ .label = "nearcast 1 statement",
					.purpose = statement->purpose,
					.version = htobe64(statement->version) };
	return SHA256((const void *)statement->name, strlen(statement->name), bytes->name) &&
	       SHA256(statement->subject, statement->subject_bytes, bytes->subject);
}

static int derive_public_key(struct nc_signer *signer, struct nc_error *error)
{
	EVP_PKEY *pair =
		EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, signer->secret, NC_KEY_BYTES);
	size_t bytes = sizeof(signer->key.bytes);
	bool good = pair && EVP_PKEY_get_raw_public_key(pair, signer->key.bytes, &bytes) == 1;

	EVP_PKEY_free(pair);
	return good ? 0 : nc_fail(error, ENOSYS, "OpenSSL cannot compute Ed25519");
}

int nc_signer_generate(struct nc_signer *signer, struct nc_error *error)
{
	return nc_key_generate(signer->secret, error) ?: derive_public_key(signer, error);
}

int nc_signer_load(struct nc_signer *signer, const char *path, struct nc_error *error)
{
	return nc_key_load(NC_KEY_SIGNER, signer->secret, path, error)
		       ?: derive_public_key(signer, error);
}

bool nc_sign(const struct nc_signer *signer, const struct nc_statement *statement,
	     struct nc_signature *signature)
{
	EVP_PKEY *pair =
		EVP_PKEY_new_raw_private_key(EVP_PKEY_ED25519, NULL, signer->secret, NC_KEY_BYTES);
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	size_t bytes = sizeof(signature->bytes);
	struct signed_bytes message;
	bool good = pair && context && encode(statement, &message) &&
		    EVP_DigestSignInit(context, NULL, NULL, NULL, pair) == 1 &&
		    EVP_DigestSign(context, signature->bytes, &bytes, (const void *)&message,
				   sizeof(message)) == 1;

	signature->signer = signer->key;
	EVP_MD_CTX_free(context);
	EVP_PKEY_free(pair);
	return good;
}

bool nc_signature_verify(const struct nc_signature *signature, const struct nc_statement *statement)
{
	EVP_PKEY *key = EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, signature->signer.bytes,
						    NC_KEY_BYTES);
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	struct signed_bytes message;
	bool good = key && context && nc_signature_is_set(signature) &&
		    encode(statement, &message) &&
		    EVP_DigestVerifyInit(context, NULL, NULL, NULL, key) == 1 &&
		    EVP_DigestVerify(context, signature->bytes, sizeof(signature->bytes),
				     (const void *)&message, sizeof(message)) == 1;

	EVP_MD_CTX_free(context);
	EVP_PKEY_free(key);
	return good;
}

/*
 * OpenSSL accepts points of small order as keys, and anyone can sign for those. Two of them look
 * like a placeholder that someone might type: all zeros, and 01 followed by zeros.
 */
int nc_public_key_parse(struct nc_public_key *key, const char *word, size_t bytes,
			struct nc_error *error)
{
	static const uint8_t zeros[NC_KEY_BYTES - 2];
	int err = nc_key_parse(NC_KEY_PUBLIC, key->bytes, word, bytes, error);

	if (!err && !memcmp(key->bytes + 1, zeros, sizeof(zeros)))
		return nc_fail(error, EINVAL, "this is a placeholder, and no signer's public key");
	return err;
}
