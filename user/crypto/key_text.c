#include "crypto/key_text.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <string.h>

#include "util/lines.h"

#define FILE_BYTES 8192

static const struct {
	const char *label, *name, *file, *source;
} kinds[] = {
	[NC_KEY_NETWORK] = { "nearcast-key-1:", "a key", "the key file",
			     "`nearcast keygen` makes one" },
	[NC_KEY_SIGNER] = { "nearcast-signer-1:", "a signer's private key", "the signer's file",
			    "`nearcast keygen FILE --signer` makes one" },
	[NC_KEY_PUBLIC] = { "nearcast-public-1:", "a public key", "the public key's file",
			    "`nearcast keygen FILE --signer` writes one to FILE.pub" },
	[NC_KEY_SECRET] = { "nearcast-secret-1:", "a secret", "the secret's file",
			    "`nearcast keygen FILE --secret` makes one" },
};

struct nc_key_text nc_key_format(enum nc_key_kind kind, const uint8_t key[NC_KEY_BYTES])
{
	struct nc_key_text word;
	char *at = stpcpy(word.text, kinds[kind].label);

	for (size_t i = 0; i < NC_KEY_BYTES; i++)
		at += sprintf(at, "%02x", key[i]);
	return word;
}

static bool has_label(size_t kind, const char *word, size_t bytes)
{
	size_t label_bytes = strlen(kinds[kind].label);

	return bytes >= label_bytes && !strncasecmp(word, kinds[kind].label, label_bytes);
}

static bool read_digits(uint8_t key[NC_KEY_BYTES], const char *digits, size_t bytes)
{
	if (bytes != 2UL * NC_KEY_BYTES)
		return false;
	for (size_t i = 0; i < NC_KEY_BYTES; i++) {
		int high = OPENSSL_hexchar2int(digits[2 * i]),
		    low = OPENSSL_hexchar2int(digits[2 * i + 1]);

		if (high < 0 || low < 0)
			return false;
		key[i] = high << 4 | low;
	}
	return true;
}

int nc_key_parse(enum nc_key_kind kind, uint8_t key[NC_KEY_BYTES], const char *word, size_t bytes,
		 struct nc_error *error)
{
	size_t label_bytes = strlen(kinds[kind].label);

	if (has_label(kind, word, bytes) &&
	    read_digits(key, word + label_bytes, bytes - label_bytes))
		return 0;
	for (size_t other = 0; other < ARRAY_SIZE(kinds); other++) {
		if (other != kind && has_label(other, word, bytes))
			return nc_fail(
				error, EINVAL, "this is %s, not %s; %s",
				other == NC_KEY_NETWORK ? "a network's key" : kinds[other].name,
				kind == NC_KEY_NETWORK ? "a network's key" : kinds[kind].name,
				kinds[kind].source);
	}
	return nc_fail(error, EINVAL, "this is not %s; %s", kinds[kind].name, kinds[kind].source);
}

struct key_reading {
	enum nc_key_kind kind;
	uint8_t key[NC_KEY_BYTES];
	bool found;
};

static int take_line(void *owner, char *line, struct nc_error *error)
{
	struct key_reading *reading = owner;
	int err = nc_key_parse(reading->kind, reading->key, line, strlen(line), error);

	if (!err && reading->found)
		return nc_fail(error, EINVAL, "this is a second key, and the file takes one");
	reading->found = true;
	return err;
}

int nc_key_load(enum nc_key_kind kind, uint8_t key[NC_KEY_BYTES], const char *path,
		struct nc_error *error)
{
	struct key_reading reading = { .kind = kind };
	int count = nc_lines_read(
		&(struct nc_lines){ path, kinds[kind].file, FILE_BYTES, take_line, &reading },
		error);

	if (count > 0)
		memcpy(key, reading.key, NC_KEY_BYTES);
	explicit_bzero(&reading, sizeof(reading));
	if (!count)
		return nc_fail(error, EINVAL, "%s: there is no key in it; %s", path,
			       kinds[kind].source);
	return MIN(count, 0);
}

int nc_key_generate(uint8_t key[NC_KEY_BYTES], struct nc_error *error)
{
	if (RAND_priv_bytes(key, NC_KEY_BYTES) != 1)
		return nc_fail(error, ENOSYS, "OpenSSL has no random bytes");
	return 0;
}
