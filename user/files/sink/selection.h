/*
 * The part of a published tree that a caller has asked for: one path with all that is below it, or
 * a range of one file. The sink is given a listing of that part alone, and blocks are clipped to
 * it.
 */
#ifndef NC_FILES_SINK_SELECTION_H
#define NC_FILES_SINK_SELECTION_H

#include "files/sink/sink.h"
#include "nearcast.h"

struct nc_selection {
	const struct nc_manifest *tree;
	const struct nc_manifest *listing; /* for the sink: `tree`, or `part` */
	uint32_t first, end;		   /* the entries of `tree` that were asked for */

	struct nc_builder part;
	uint32_t *index_in_part; /* for each entry of `tree`, where its content goes */
	uint64_t from, to;	 /* the bytes that are wanted of each file */
};

/*
 * Reads `only`, `folder` and the range of @options. Fails with ENOENT if @tree has no such path.
 * @tree must outlive @selection, which is freed after a failure too.
 */
int nc_selection_open(struct nc_selection *selection, const struct nc_manifest *tree,
		      const struct nearcast_options *options, struct nc_error *error);
void nc_selection_free(struct nc_selection *selection);

/* Tells `on_entry` of @options, if it is set, of each entry that was asked for. */
int nc_selection_tell(const struct nc_selection *selection, const struct nearcast_options *options,
		      const struct nc_block_id *root, struct nc_error *error);

/* Whether any byte of @block, which may be a run of zeros, is wanted. */
bool nc_selection_wants(const struct nc_selection *selection, const struct nc_block *block);

/* As those of sink.h, for a wanted @block of the tree. */
bool nc_selection_can_write(const struct nc_selection *selection, const struct nc_sink *sink,
			    const struct nc_block *block);
int nc_selection_write_zeros(const struct nc_selection *selection, struct nc_sink *sink,
			     const struct nc_block *block, struct nc_error *error);
int nc_selection_recall(const struct nc_selection *selection, struct nc_sink *sink,
			const struct nc_block *block, uint8_t cut_bits, struct nc_error *error);
int nc_selection_write(const struct nc_selection *selection, struct nc_sink *sink,
		       const struct nc_block *block, const uint8_t *data, struct nc_error *error);

#endif
