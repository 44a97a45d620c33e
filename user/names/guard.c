#include "names/guard.h"

#include "wire/audit.h"

bool nc_guard_protects(const struct nc_guard *guard, const struct nc_publication *publication)
{
	return nc_guard_is_on(guard) &&
	       !nc_publishers_allow(guard->publishers, nc_publication_name(publication), NULL);
}

/* Versions count only while their signer may have the name, or a revoked one could block it. */
static bool is_outdated(struct nc_guard *guard, const struct nc_publication *publication)
{
	const struct nc_publishers *publishers = guard->publishers;
	const char *name = nc_publication_name(publication);

	for (const struct nc_publisher *line = publishers->lines;
	     line < publishers->lines + publishers->count; line++) {
		if (!strncmp(name, line->prefix, line->prefix_bytes) &&
		    nc_version_log_find(&guard->versions, publication->name, &line->key) >
			    be64toh(publication->version))
			return true;
	}
	return false;
}

/* @signer is the publication's if that has been verified, or NULL if it has none. */
static struct nc_ruling apply_rules(struct nc_guard *guard,
				    const struct nc_publication *publication,
				    const struct nc_public_key *signer)
{
	struct nc_ruling ruling = { .refusal = NC_REFUSAL_UNTRUSTED, .signer = signer };

	if (!nc_guard_is_on(guard))
		return (struct nc_ruling){ .signer = signer };
	if (!nc_publication_has_right_key(publication)) {
		ruling.reason = "it goes by the key of another name";
	} else if (!nc_publishers_allow(guard->publishers, nc_publication_name(publication),
					signer)) {
		ruling.reason = signer ? "`publishers` does not give that name to its signer"
				       : "it is not signed, and `publishers` protects that name";
	} else if (nc_guard_protects(guard, publication) && is_outdated(guard, publication)) {
		ruling.refusal = NC_REFUSAL_OUTDATED;
		ruling.reason = "the name has had a later version";
	} else {
		ruling.refusal = 0;
	}
	return ruling;
}

static const struct nc_public_key *signer_of(const struct nc_publication *publication)
{
	return nc_signature_is_set(&publication->signature) ? &publication->signature.signer : NULL;
}

struct nc_ruling nc_guard_judge(struct nc_guard *guard, const struct nc_publication *publication)
{
	struct nc_signed_fields fields;
	struct nc_statement statement = nc_publication_statement(publication, &fields);

	if (signer_of(publication) && !nc_signature_verify(&publication->signature, &statement))
		return (struct nc_ruling){ NC_REFUSAL_UNTRUSTED, "its signature is bad", NULL };
	return apply_rules(guard, publication, signer_of(publication));
}

bool nc_guard_still_allows(struct nc_guard *guard, const struct nc_publication *publication)
{
	return !apply_rules(guard, publication, signer_of(publication)).refusal;
}

void nc_guard_note(struct nc_guard *guard, const struct nc_publication *publication)
{
	if (nc_guard_protects(guard, publication))
		nc_version_log_raise(&guard->versions, publication->name,
				     &publication->signature.signer, be64toh(publication->version));
}

bool nc_guard_admit(struct nc_guard *guard, const struct nc_publication *publication)
{
	struct nc_ruling ruling;

	if (!nc_guard_is_on(guard))
		return true;
	ruling = nc_guard_judge(guard, publication);
	if (ruling.refusal)
		nc_audit(&(struct nc_audit){
			.action = "resolve",
			.name = nc_publication_name(publication),
			.signer = ruling.signer,
			.version = be64toh(publication->version),
			.refusal = ruling.reason,
		});
	else
		nc_guard_note(guard, publication);
	return !ruling.refusal;
}
