/*
 * The greatest version that a node has seen each signer give each name. It is kept in a file, so
 * that an older publication cannot be replayed after a restart. docs/reference/name-protocol.md has
 * the format.
 */
#ifndef NC_NAMES_VERSION_LOG_H
#define NC_NAMES_VERSION_LOG_H

#include "crypto/signature.h"

#define NC_VERSION_LOG_FILE ".versions"

struct nc_version_log {
	const char *folder; /* or NULL, to keep them only in memory */
	void (*log)(const char *format, ...) __attribute__((format(printf, 1, 2)));

	bool loaded;
	bool has_file; /* `fd` is open */
	bool failing;  /* the last write has failed, and that has been logged */
	int fd;
	void *index;
	size_t count, file_entries;
};

/* The first two fields are set. The other calls do this if need be, and log a failure. */
int nc_version_log_open(struct nc_version_log *versions, struct nc_error *error);

/* Takes a zeroed one. */
void nc_version_log_close(struct nc_version_log *versions);

/* Returns 0 if there is none. @key is a name's. */
uint64_t nc_version_log_find(struct nc_version_log *versions, const char *key,
			     const struct nc_public_key *signer);

/* Does nothing unless @version is the greatest so far. */
void nc_version_log_raise(struct nc_version_log *versions, const char *key,
			  const struct nc_public_key *signer, uint64_t version);

#endif
