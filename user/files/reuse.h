/*
 * Writes pieces to an output, and makes use of what its folder has: hidden files from an earlier
 * attempt, and older files under the final names. An older file stays for as long as every piece
 * agrees with it; once one differs, those that agreed are copied out of it and verified again.
 */
#ifndef NC_FILES_REUSE_H
#define NC_FILES_REUSE_H

#include "files/output.h"
#include "files/piece.h"

struct nc_reuse;

/* @output has begun with @manifest, and both must outlive @reuse. */
int nc_reuse_open(struct nc_reuse **reuse, struct nc_output *output,
		  const struct nc_manifest *manifest, struct nc_error *error);
void nc_reuse_close(struct nc_reuse *reuse); /* takes NULL */

enum nc_found {
	NC_FOUND_NOWHERE,
	NC_FOUND_FINAL,
	NC_FOUND_HIDDEN,
};

/*
 * Reads what may be the piece @at, from the hidden file if @hidden and it is there, or else from
 * the older file. Returns an enum nc_found. The caller must verify @data.
 */
int nc_reuse_recall(struct nc_reuse *reuse, struct nc_block_place at, bool hidden, void *data,
		    struct nc_error *error);

/*
 * Writes a verified piece, which may be the one that was last @recalled of its file. @hash is the
 * piece's SHA-256, and is read only if the file has several.
 */
int nc_reuse_write(struct nc_reuse *reuse, struct nc_block_place at, const void *data,
		   const uint8_t *hash, bool recalled, struct nc_error *error);

/* Tells that the older file will not do as it is, so that copying can start. */
void nc_reuse_differs(struct nc_reuse *reuse, uint32_t entry);

/* Copies one of the pieces that wait for it. Returns 1, or 0 if there is none. */
int nc_reuse_copy(struct nc_reuse *reuse, struct nc_error *error);

/* Copies what is left, and finishes the output. */
int nc_reuse_finish(struct nc_reuse *reuse, struct nc_error *error);

#endif
