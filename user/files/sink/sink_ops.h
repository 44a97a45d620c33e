/* A sink's state, and what each kind of sink must do. sink.h has the calls for its users. */
#ifndef NC_FILES_SINK_SINK_OPS_H
#define NC_FILES_SINK_SINK_OPS_H

#include "files/holes.h"
#include "format/piece.h"
#include "format/record.h"
#include "util/monitor.h"

struct nearcast_options;

/* `folder` may be a block device. With none, a stream or a single file goes to `fd`, in order. */
struct nc_sink_target {
	const char *folder;
	int fd;
	bool sync;
	struct nc_monitor *monitor;
	const struct nearcast_options *options; /* may be NULL */
	const struct nc_secret *secret;		/* under which blocks are named, or NULL */
};

struct nc_sink_progress {
	uint64_t bytes, total_bytes; /* of content */
	uint64_t reused_bytes;	     /* of `bytes`: the sink had them already */
	uint32_t files;
	bool whole; /* everything has its name, and is on stable storage */
};

/* Consecutive content that is verified together: a block, or a segment of format 1. */
struct nc_run {
	struct nc_block_place first;
	uint32_t bytes; /* of the pieces alone */
	uint8_t *data;	/* nc_zeros for a run of zeros, which lies in one file and has no hash */
	uint32_t gap;	/* in `data`, after each piece */
	const uint8_t *hash; /* of the first piece; read only if that is not a whole file */
	uint8_t cut_bits;    /* if not 0, `hash` is also looked for at other offsets */
	const struct nc_secret *secret;		  /* under which `hash` is made, or NULL */
	bool (*verify)(const struct nc_run *run); /* only for a recall */
	void *owner;
};

enum nc_recall {
	NC_RECALL_LACKS,
	NC_RECALL_WRITTEN,
	NC_RECALL_SEARCHING, /* ask again for the same run */
};

struct nc_sink;

/* What each kind of sink does. One that reuses nothing needs only the first three. */
struct nc_sink_ops {
	int (*begin)(struct nc_sink *sink, struct nc_error *error);
	int (*write)(struct nc_sink *sink, const struct nc_run *run, bool recalled,
		     struct nc_error *error);
	int (*finish)(struct nc_sink *sink, struct nc_error *error);
	void (*close)(struct nc_sink *sink);
	int (*find)(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error);
	int (*copy)(struct nc_sink *sink, struct nc_error *error);
};

struct nc_sink {
	const struct nc_sink_ops *ops;
	struct nc_sink_target target;
	const struct nc_manifest *manifest; /* NULL for a stream */
	struct nc_sink_progress progress;
	bool any_order;
	bool may_reuse; /* until it has begun, whether it holds anything at all */
	bool failed;	/* to write, so that what it has is not worth keeping */
	uint8_t *buffer;

	struct nc_output *output; /* a folder's */
	struct nc_reuse *reuse;
	struct nc_device_sink *device;

	/* Runs of zeros that wait for their turn, if the order matters. */
	struct nc_block *early;
	size_t early_count, early_room, early_written;
};

#endif
