/*
 * Holds publications to a node's `publishers`, wherever they come from: a host, another node or a
 * resolver. A name is protected if `publishers` wants a signature for it. Such a name cannot go
 * back to a version below one that this node has seen. Every call takes a NULL guard, which is like
 * that of a node with no `publishers`.
 */
#ifndef NC_NAMES_GUARD_H
#define NC_NAMES_GUARD_H

#include "crypto/publishers.h"
#include "names/version_log.h"
#include "wire/name_message.h"

struct nc_guard {
	const struct nc_publishers *publishers;
	const uint32_t *generation; /* it grows when they are replaced */
	struct nc_version_log versions;
};

struct nc_ruling {
	enum nc_name_refusal refusal;	    /* 0 if it is allowed; or UNTRUSTED, or OUTDATED */
	const char *reason;		    /* for a refusal */
	const struct nc_public_key *signer; /* in the publication, if its signature is good */
};

static inline bool nc_guard_is_on(const struct nc_guard *guard)
{
	return guard && guard->publishers->count;
}

static inline uint32_t nc_guard_generation(const struct nc_guard *guard)
{
	return guard ? *guard->generation : 0;
}

bool nc_guard_protects(const struct nc_guard *guard, const struct nc_publication *publication);

/* A signature that is there must be good, with no `publishers` too. */
struct nc_ruling nc_guard_judge(struct nc_guard *guard, const struct nc_publication *publication);

/* The same but for verifying the signature, which has been done before. */
bool nc_guard_still_allows(struct nc_guard *guard, const struct nc_publication *publication);

/* Remembers the version of a publication that was allowed and has taken effect. */
void nc_guard_note(struct nc_guard *guard, const struct nc_publication *publication);

/* For what a resolver has said: judges it, and then notes it or audits the refusal. */
bool nc_guard_admit(struct nc_guard *guard, const struct nc_publication *publication);

#endif
