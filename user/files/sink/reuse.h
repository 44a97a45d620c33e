/*
 * Writes pieces to an output, and makes use of what its folder has: hidden files from an earlier
 * attempt, and older files under the final names. An older file stays for as long as every piece
 * agrees with it; once one differs, those that agreed are copied out of it and verified again.
 */
#ifndef NC_FILES_SINK_REUSE_H
#define NC_FILES_SINK_REUSE_H

#include "files/sink/output.h"
#include "files/sink/sink_ops.h"

struct nc_reuse;

/* @output has begun with @manifest, and both must outlive @reuse. */
int nc_reuse_open(struct nc_reuse **reuse, struct nc_output *output,
		  const struct nc_manifest *manifest, struct nc_error *error);
void nc_reuse_close(struct nc_reuse *reuse); /* takes NULL */

/* Before the first piece: blocks are named under @secret, which may be NULL. */
void nc_reuse_set_secret(struct nc_reuse *reuse, const struct nc_secret *secret);

/* Returns an enum nc_recall. With NC_RECALL_WRITTEN the run is verified, and is to be written next.
 */
int nc_reuse_find(struct nc_reuse *reuse, const struct nc_run *run, struct nc_error *error);

/*
 * Writes a verified piece, which may be of the run that was just found and so is @recalled. @hash
 * is the piece's ID, and is read only if the file has several.
 */
int nc_reuse_write(struct nc_reuse *reuse, const struct nc_piece *piece, const void *data,
		   const uint8_t *hash, bool recalled, struct nc_error *error);

/* Copies one of the pieces that wait for it. Returns 1, or 0 if there is none. */
int nc_reuse_copy(struct nc_reuse *reuse, struct nc_error *error);

/* Copies what is left, and finishes the output. */
int nc_reuse_finish(struct nc_reuse *reuse, struct nc_error *error);

#endif
