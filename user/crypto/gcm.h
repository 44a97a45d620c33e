/*
 * AES-256-GCM for packets. OpenSSL spends nearly as long on setting up a packet as on its bytes, so
 * intel-ipsec-mb does the work where it can.
 */
#ifndef NC_CRYPTO_GCM_H
#define NC_CRYPTO_GCM_H

#include "util/base.h"

#define NC_GCM_NONCE_BYTES 12
#define NC_GCM_TAG_BYTES   16

/* One thread at a time. */
struct nc_gcm;

/* @in and @out are the same, or do not overlap. */
struct nc_gcm_packet {
	const uint8_t *nonce;
	const void *covered; /* authenticated, and not encrypted */
	size_t covered_bytes;
	const uint8_t *in;
	uint8_t *out;
	size_t bytes;
};

/* It has no key yet. Returns NULL without memory. */
struct nc_gcm *nc_gcm_new(void);
void nc_gcm_free(struct nc_gcm *gcm);

/* @key has 32 bytes. This and sealing fail only if OpenSSL does. */
bool nc_gcm_set_key(struct nc_gcm *gcm, const uint8_t *key);
bool nc_gcm_seal(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, uint8_t *tag);

/* Returns whether the packet is authentic. `out` is overwritten either way. */
bool nc_gcm_open(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, const uint8_t *tag);

/* "intel-ipsec-mb" or "OpenSSL". */
const char *nc_gcm_library(const struct nc_gcm *gcm);

#endif
