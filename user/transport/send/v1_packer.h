/*
 * Makes the segments of files in format 1, for receivers that know no other. It runs in the
 * cutter's queue, and shares its source.
 */
#ifndef NC_TRANSPORT_SEND_V1_PACKER_H
#define NC_TRANSPORT_SEND_V1_PACKER_H

#include "files/source/cutter.h"
#include "format/v1_layout.h"

/* Starts as zeros. */
struct nc_v1_packer {
	struct nc_v1_layout layout;
	uint64_t *digests; /* the start of each one made, to tell if a second reading differs */
};

/* A segment that is being made in either format. The cut's data is the segment's body. */
struct nc_segment_job {
	struct nc_cut cut;
	struct nc_segment segment;
	bool format_1;
	struct nc_v1_packer *packer; /* if that is making it */
};

int nc_v1_packer_open(struct nc_v1_packer *packer, const struct nc_manifest *manifest,
		      struct nc_error *error);
void nc_v1_packer_close(struct nc_v1_packer *packer);

/* Fills the job's segment, which is one of content, and sets the size in its cut's block. */
void nc_v1_packer_make(struct nc_v1_packer *packer, struct nc_cutter *cutter,
		       struct nc_segment_job *job, nc_job_fn *done);

#endif
