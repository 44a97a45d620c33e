#include "crypto/trust.h"

#include <errno.h>

#include "util/lines.h"

#define FILE_BYTES (256 << 10)

static int take_line(void *owner, char *line, struct nc_error *error)
{
	struct nc_trust *trust = owner;
	struct nc_public_key key;
	int err = nc_public_key_parse(&key, line, strlen(line), error);

	if (err || nc_trust_has(trust, &key))
		return err;
	if (trust->count == NC_MAX_TRUSTED)
		return nc_fail(error, E2BIG, "a trust file holds at most %d keys", NC_MAX_TRUSTED);
	trust->keys[trust->count++] = key;
	return 0;
}

int nc_trust_load(struct nc_trust *trust, const char *path, struct nc_error *error)
{
	int count;

	trust->count = 0;
	count = nc_lines_read(
		&(struct nc_lines){ path, "the trust file", FILE_BYTES, take_line, trust }, error);
	if (!count)
		return nc_fail(
			error, EINVAL,
			"%s: there is no public key in it; add the line of a signer's .pub file",
			path);
	return MIN(count, 0);
}

bool nc_trust_has(const struct nc_trust *trust, const struct nc_public_key *key)
{
	for (unsigned int i = 0; i < trust->count; i++) {
		if (nc_public_key_equal(&trust->keys[i], key))
			return true;
	}
	return false;
}

int nc_trust_check(const struct nc_trust *trust, const struct nc_signature *signature,
		   const struct nc_statement *statement, struct nc_error *error)
{
	if (!nc_signature_is_set(signature))
		return trust->count ? nc_fail(error, EPERM,
					      "'%s' is not signed, and --trust takes only what is",
					      statement->name)
				    : 0;
	if (!nc_signature_verify(signature, statement))
		return nc_fail(
			error, EBADMSG,
			"the signature of '%s' is bad: it was made for other content or another name",
			statement->name);
	if (trust->count && !nc_trust_has(trust, &signature->signer))
		return nc_fail(error, EPERM, "'%s' is signed by %s, which is not in the trust file",
			       statement->name, nc_public_key_format(&signature->signer).text);
	return 0;
}
