/*
 * SHA-256 of several messages at once. One message leaves a CPU's SHA unit idle for half of the
 * time, as each round waits for the last; intel-ipsec-mb fills that time with a second message.
 */
#ifndef NC_CRYPTO_SHA256_H
#define NC_CRYPTO_SHA256_H

#include "util/base.h"

struct nc_sha256_message {
	const void *data;
	size_t bytes;
	uint8_t *digest; /* gets 32 bytes */
};

/* Whether two messages together take less time than one after the other. */
bool nc_sha256_has_lanes(void);

/* It may reorder @messages. Returns false only if OpenSSL fails. */
bool nc_sha256_each(struct nc_sha256_message *messages, size_t count);

#endif
