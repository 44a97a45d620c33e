/*
 * A sender's proof of who it is, which its JOIN carries to its node, and that node's claim to be
 * the group's root carries to the resolver.
 *
 * A node takes it only with the cookie of the JOIN that it came in, which is tied to the sender's
 * address and port and to a few minutes. A resolver takes it only from the node that it names. The
 * sender learns that address from a refusal with NC_JOIN_UNPROVEN, and signs again.
 */
#ifndef NC_WIRE_SENDER_PROOF_H
#define NC_WIRE_SENDER_PROOF_H

#include <endian.h>

#include "crypto/signature.h"
#include "wire/address.h"

/* Also its form on the wire. A sender with no signer sends zeros. */
struct nc_sender_proof {
	__be64 version;
	__be64 cookie;
	struct nc_address root; /* as the resolver knows the sender's node, or zeros */
	__u8 reserved[4];
	struct nc_signature signature;
};

/* What its signature is of. It points into @proof and @group. */
static inline struct nc_statement nc_sender_proof_statement(const struct nc_sender_proof *proof,
							    const char *group)
{
	return (struct nc_statement){ NC_SIGNS_SENDING, group, be64toh(proof->version), proof,
				      offsetof(struct nc_sender_proof, signature) };
}

#endif
