/*
 * A node's audit log: a line on standard error for each publication, withdrawal, send and refusal.
 * For the event loop's thread alone.
 */
#ifndef NC_WIRE_AUDIT_H
#define NC_WIRE_AUDIT_H

#include <stdio.h>

#include "crypto/signature.h"
#include "wire/address.h"

struct nc_audit {
	const char *action; /* one word: publish, withdraw, send, claim */
	const char *name;
	const struct nc_public_key *signer; /* NULL or zeros if none has been verified */
	const struct nc_address *from;	    /* or NULL */
	uint64_t version;		    /* or 0 */
	const char *root;		    /* or NULL */
	const char *refusal;		    /* NULL if it was allowed */
};

/*
 * The same line is written once in ten seconds, so a request that is repeated needs no care. What
 * is allowed and what is refused have separate limits on their rates, and each address has a share
 * of those. Lines that are left out are counted in a later one.
 */
void nc_audit(const struct nc_audit *event);

/* The same with a time and a file of the caller's. */
void nc_audit_to(FILE *out, const struct nc_audit *event, uint64_t now_ns);

#endif
