/*
 * Reads published files for clients. A nearcast_get() holds several blocks in memory, so only a few
 * run at a time. While others wait, each ends after a short turn and later goes on where it was.
 * A slow client thus holds nothing up, and costs only its connection.
 */
#ifndef NC_GATEWAY_FILE_READER_H
#define NC_GATEWAY_FILE_READER_H

#include "gateway/exchange.h"
#include "gateway/settings.h"

#define NC_STATUS_CHANGED 409 /* the name no longer stands for `root` */

struct nc_published_file {
	const char *name;
	const char *path; /* NULL for the one file that the name has */
	bool any_signer;  /* the settings' `trust_file` does not apply */
	char root[NC_SHA256_DIGITS + 1];
	uint64_t size;
};

/* Fills `root` and `size` in. These fail with minus an HTTP status. */
int nc_published_file_find(struct nc_published_file *file,
			   const struct nc_gateway_settings *settings, struct nc_error *error);

/* Returns once the first bytes are there, so that an early failure still gets its status. */
int nc_file_reader_open(struct nc_body *body, const struct nc_gateway_settings *settings,
			const struct nc_published_file *file,
			const struct nc_byte_answer *selection, struct nc_error *error);

#endif
