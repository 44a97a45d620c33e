/*
 * The keys that a network's hosts and nodes share. The first seals what a program starts, and any
 * of them is accepted, which is how keys are rotated. A key file has one on each line.
 */
#ifndef NC_CRYPTO_KEYRING_H
#define NC_CRYPTO_KEYRING_H

#include <linux/types.h>
#include <stdio.h>

#include "crypto/key_text.h"

#define NC_MAX_KEYS 4

struct nc_key {
	uint8_t secret[NC_KEY_BYTES];
	__be32 id; /* derived from the secret, and never 0; datagrams name their key by it */
};

/* With no keys, nothing is sealed. */
struct nc_keyring {
	struct nc_key keys[NC_MAX_KEYS];
	unsigned int count;
};

int nc_keyring_load(struct nc_keyring *ring, const char *path, struct nc_error *error);

/* @path is for messages, which never show a key. */
int nc_keyring_parse(struct nc_keyring *ring, const char *text, size_t bytes, const char *path,
		     struct nc_error *error);

/* Appends a new random key. */
int nc_keyring_generate(struct nc_keyring *ring, struct nc_error *error);

const struct nc_key *nc_keyring_find(const struct nc_keyring *ring, __be32 id);

/* HKDF-SHA256, with the purpose, its NUL and the context for `info`. */
bool nc_key_derive(const struct nc_key *key, const char *purpose, const void *context,
		   size_t context_bytes, uint8_t derived[NC_KEY_BYTES]);

#endif
