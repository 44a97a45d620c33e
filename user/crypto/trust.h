/* The signers whose content a host takes: a `--trust` file, with a public key on each line. */
#ifndef NC_CRYPTO_TRUST_H
#define NC_CRYPTO_TRUST_H

#include "crypto/signature.h"

#define NC_MAX_TRUSTED 256

/* Holds nothing to free. `count` is 0 only if no file was given, as an empty file is refused. */
struct nc_trust {
	unsigned int count;
	struct nc_public_key keys[NC_MAX_TRUSTED];
};

int nc_trust_load(struct nc_trust *trust, const char *path, struct nc_error *error);
bool nc_trust_has(const struct nc_trust *trust, const struct nc_public_key *key);

/*
 * Fails unless a trusted signer has signed @statement, with a message that names the statement's
 * name: -EPERM if it is unsigned or another's, and -EBADMSG if the signature is bad. With no keys
 * it takes what is unsigned or anyone's, but still refuses a bad signature.
 */
int nc_trust_check(const struct nc_trust *trust, const struct nc_signature *signature,
		   const struct nc_statement *statement, struct nc_error *error);

#endif
