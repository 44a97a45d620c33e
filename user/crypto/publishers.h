/*
 * A node's `publishers` file: who may publish, withdraw and send under which names. Each line is a
 * prefix and a public key, and lets that signer have every name that starts with those bytes. A
 * `*` at a prefix's end is dropped, so `*` alone is every name. `anyone`, in place of a key, needs
 * no signature; it yields to any line with a key whose prefix matches and is at least as long.
 * A name that no line matches is refused.
 */
#ifndef NC_CRYPTO_PUBLISHERS_H
#define NC_CRYPTO_PUBLISHERS_H

#include "crypto/signature.h"

#define NC_MAX_PUBLISHERS   4096
#define NC_MAX_PREFIX_BYTES 76 /* a JOIN has no more than this of a long group's name */

struct nc_publisher {
	char *prefix;
	size_t prefix_bytes;
	struct nc_public_key key; /* zeros for anyone */
};

/* `count` is 0 only if the node has no such file, as an empty one is refused. Then all may. */
struct nc_publishers {
	struct nc_publisher *lines;
	size_t count, room;
};

/* Leaves @publishers zeroed if it fails. */
int nc_publishers_load(struct nc_publishers *publishers, const char *path, struct nc_error *error);
void nc_publishers_free(struct nc_publishers *publishers);

/* @signer has been verified; it is NULL or zeros for none. */
bool nc_publishers_allow(const struct nc_publishers *publishers, const char *name,
			 const struct nc_public_key *signer);

/* The same, as NULL or a short reason for refusing. */
const char *nc_publishers_objection(const struct nc_publishers *publishers, const char *name,
				    const struct nc_public_key *signer);

/*
 * Returns NULL if the statement's name may be had with @signature, which may be zeros; or else a
 * short reason. A signature that is there is verified, with no table too.
 */
const char *nc_publishers_refusal(const struct nc_publishers *publishers,
				  const struct nc_signature *signature,
				  const struct nc_statement *statement);

/* Whether some names need no signature. */
bool nc_publishers_admit_anyone(const struct nc_publishers *publishers);

#endif
