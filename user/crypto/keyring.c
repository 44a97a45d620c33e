#include "crypto/keyring.h"

#include <ctype.h>
#include <errno.h>
#include <netinet/in.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/kdf.h>
#include <openssl/params.h>
#include <string.h>

#define FILE_BYTES 8192

bool nc_key_derive(const struct nc_key *key, const char *purpose, const void *context,
		   size_t context_bytes, uint8_t derived[NC_KEY_BYTES])
{
	size_t purpose_bytes = strlen(purpose) + 1;
	uint8_t info[96];
	OSSL_PARAM parameters[] = {
		OSSL_PARAM_utf8_string(OSSL_KDF_PARAM_DIGEST, "SHA256", 6),
		OSSL_PARAM_octet_string(OSSL_KDF_PARAM_KEY, (void *)key->secret, NC_KEY_BYTES),
		OSSL_PARAM_octet_string(OSSL_KDF_PARAM_INFO, info, purpose_bytes + context_bytes),
		OSSL_PARAM_END,
	};
	EVP_KDF *hkdf = EVP_KDF_fetch(NULL, "HKDF", NULL);
	EVP_KDF_CTX *state = hkdf ? EVP_KDF_CTX_new(hkdf) : NULL;
	bool good = state && purpose_bytes + context_bytes <= sizeof(info);

	if (good)
		memcpy(mempcpy(info, purpose, purpose_bytes), context, context_bytes);
	good = good && EVP_KDF_derive(state, derived, NC_KEY_BYTES, parameters) > 0;
	EVP_KDF_CTX_free(state);
	EVP_KDF_free(hkdf);
	return good;
}

const struct nc_key *nc_keyring_find(const struct nc_keyring *ring, __be32 id)
{
	for (unsigned int i = 0; i < ring->count; i++) {
		if (ring->keys[i].id == id)
			return &ring->keys[i];
	}
	return NULL;
}

/* Takes in the secret that has been put after the last key, unless it is there already. */
static int append(struct nc_keyring *ring, struct nc_error *error)
{
	struct nc_key *key = &ring->keys[ring->count];
	uint8_t derived[NC_KEY_BYTES];

	if (!nc_key_derive(key, "nearcast 1 key id", "", 0, derived))
		return nc_fail(error, ENOSYS, "OpenSSL cannot compute HKDF");
	memcpy(&key->id, derived, sizeof(key->id));
	key->id |= htonl(1);
	if (nc_keyring_find(ring, key->id))
		OPENSSL_cleanse(key, sizeof(*key));
	else
		ring->count++;
	return 0;
}

int nc_keyring_generate(struct nc_keyring *ring, struct nc_error *error)
{
	if (ring->count == NC_MAX_KEYS)
		return nc_fail(error, E2BIG,
			       "a key file holds at most %d keys; --retire the old ones",
			       NC_MAX_KEYS);
	return nc_key_generate(ring->keys[ring->count].secret, error) ?: append(ring, error);
}

int nc_keyring_parse(struct nc_keyring *ring, const char *text, size_t bytes, const char *path,
		     struct nc_error *error)
{
	const char *end = text + bytes;
	int line = 1, err = 0;
	struct nc_error cause;

	*ring = (struct nc_keyring){};
	if (bytes >= 3 && !memcmp(text, "\xef\xbb\xbf", 3))
		text += 3;
	while (!err && text < end) {
		const char *word = text;
		bool comment = *word == '#';

		while (text < end && (comment ? *text != '\n' && *text != '\r'
					      : *text != '#' && !isspace((unsigned char)*text)))
			text++;
		if (text == word)
			line += *text++ == '\n';
		else if (comment)
			continue;
		else if (ring->count == NC_MAX_KEYS)
			err = nc_fail(error, EINVAL, "%s:%d: a key file holds at most %d keys",
				      path, line, NC_MAX_KEYS);
		else if (nc_key_parse(NC_KEY_NETWORK, ring->keys[ring->count].secret, word,
				      text - word, &cause))
			err = nc_fail(error, EINVAL, "%s:%d: %s", path, line, cause.text);
		else
			err = append(ring, error);
	}
	if (!err && !ring->count)
		return nc_fail(error, EINVAL,
			       "%s: there is no key in it; `nearcast keygen` makes one", path);
	return err;
}

int nc_keyring_load(struct nc_keyring *ring, const char *path, struct nc_error *error)
{
	FILE *file = fopen(path, "re");
	char text[FILE_BYTES];
	size_t bytes = file ? fread(text, 1, sizeof(text), file) : 0;
	int err;

	if (!file || ferror(file))
		err = nc_fail_errno(error, "cannot read the key file %s", path);
	else if (bytes == sizeof(text))
		err = nc_fail(error, EINVAL, "%s: it is too large for a key file", path);
	else
		err = nc_keyring_parse(ring, text, bytes, path, error);
	if (file)
		fclose(file);
	OPENSSL_cleanse(text, sizeof(text));
	return err;
}
