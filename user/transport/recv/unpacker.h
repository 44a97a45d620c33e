/*
 * Writes what a receiver's verified segments hold to its sink. Apart from opening, following and
 * closing, it is for the jobs' `commit`.
 */
#ifndef NC_TRANSPORT_RECV_UNPACKER_H
#define NC_TRANSPORT_RECV_UNPACKER_H

#include "files/sink/journal.h"
#include "files/sink/sink.h"
#include "format/v1_layout.h"

/* What the network's thread needs to know. */
struct nc_unpacked {
	struct nc_sink_progress sink;
	bool listed;	/* the manifest is there, and does not change */
	bool stream;	/* its first segment has come */
	bool any_order; /* until then, only segment `next` can be taken */
	bool may_reuse;
	uint64_t next;
	uint64_t listing_segments; /* 0 until the first has come */
	uint64_t end; /* of a stream, or of files in format 1; NC_NEVER while unknown */
	struct nc_block_id stream_root;
};

/* A segment with a plain body. Starts as zeros and can be used again; its owner frees `room`. */
struct nc_decoded {
	struct nc_segment segment;
	uint8_t *room;
	size_t room_bytes;
};

struct nc_unpacker {
	struct nc_unpacked so_far;
	struct nc_sink sink;
	struct nc_journal journal;
	bool format_1;	       /* the owner sets it before the first segment */
	bool midway;	       /* likewise: a stream is taken from a later segment than its first */
	uint64_t stream_start; /* that segment's offset */

	uint8_t *listing;
	size_t listing_bytes;
	struct nc_manifest manifest;

	/* Format 1's. */
	struct nc_v1_layout layout;
	struct nc_segment recalled;
};

int nc_unpacker_open(struct nc_unpacker *unpacker, const struct nc_sink_target *target,
		     struct nc_error *error);

/* Removes unfinished files and the journal, unless they are to be kept for a later receiver. */
void nc_unpacker_close(struct nc_unpacker *unpacker, bool keep);

/*
 * Before any segment is taken: resumes the folder's journal if it is of @transfer. Otherwise
 * removes what the group's last transfer left, and begins a journal unless this is a @stream. After
 * a failure the transfer can still be received, but not resumed.
 */
int nc_unpacker_follow(struct nc_unpacker *unpacker, const char *group, uint64_t transfer,
		       bool stream, __be64 receiver, struct nc_error *error);

/*
 * May run on any thread, beside the other calls. Verifies and decodes @segment, and fails
 * as nc_record_decode() does. @listed is as `so_far` has told, and @hash is its record's, or NULL.
 */
int nc_unpacker_decode(const struct nc_unpacker *unpacker, const struct nc_segment *segment,
		       bool listed, const struct nc_block_id *hash, struct nc_decoded *decoded,
		       struct nc_error *error);

/* Takes a decoded segment. Returns 1, or 0 if one before it must come first. */
int nc_unpacker_take(struct nc_unpacker *unpacker, const struct nc_segment *segment,
		     struct nc_error *error);

/* Writes a segment of format 1 that the journal lists, if the folder has it. Returns 1 if so. */
int nc_unpacker_recall_note(struct nc_unpacker *unpacker, const struct nc_note *note,
			    struct nc_error *error);

/* Brings `so_far` up to date with the sink, and returns it. */
struct nc_unpacked nc_unpacker_progress(struct nc_unpacker *unpacker);

#endif
