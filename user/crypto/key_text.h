/* A key of any kind as one word of text: a label that tells its kind, and 64 hex digits. */
#ifndef NC_CRYPTO_KEY_TEXT_H
#define NC_CRYPTO_KEY_TEXT_H

#include "util/base.h"
#include "util/error.h"

#define NC_KEY_BYTES 32

enum nc_key_kind {
	NC_KEY_NETWORK, /* nearcast-key-1: */
	NC_KEY_SIGNER,	/* nearcast-signer-1: */
	NC_KEY_PUBLIC,	/* nearcast-public-1: */
	NC_KEY_SECRET,	/* nearcast-secret-1: */
};

struct nc_key_text {
	char text[20 + 2 * NC_KEY_BYTES];
};

struct nc_key_text nc_key_format(enum nc_key_kind kind, const uint8_t key[NC_KEY_BYTES]);

/* The message says so if @word is a key of another kind, and never shows @word. */
int nc_key_parse(enum nc_key_kind kind, uint8_t key[NC_KEY_BYTES], const char *word, size_t bytes,
		 struct nc_error *error);

/* Reads a file that has exactly one key, and may have comments. */
int nc_key_load(enum nc_key_kind kind, uint8_t key[NC_KEY_BYTES], const char *path,
		struct nc_error *error);

/* Fills @key with random bytes that are fit to be kept private. */
int nc_key_generate(uint8_t key[NC_KEY_BYTES], struct nc_error *error);

#endif
