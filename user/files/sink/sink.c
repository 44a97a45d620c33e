#include "files/sink/sink.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "files/device.h"
#include "files/sink/descriptor_sink.h"
#include "files/sink/device_sink.h"
#include "files/sink/folder_sink.h"
#include "files/sink/output.h"
#include "files/sink/reuse.h"
#include "util/grow.h"

#define ZEROS_STEP_BYTES (1U << 30) /* so that a run's size fits 32 bits */

int nc_sink_open(struct nc_sink *sink, const struct nc_sink_target *target, struct nc_error *error)
{
	*sink = (struct nc_sink){ .target = *target };
	if (!target->folder)
		return nc_descriptor_sink_open(sink, error);
	return nc_is_block_device(target->folder) ? nc_device_sink_open(sink, error)
						  : nc_folder_sink_open(sink, error);
}

void nc_sink_close(struct nc_sink *sink)
{
	if (sink->ops && sink->ops->close)
		sink->ops->close(sink);
	free(sink->buffer);
	free(sink->early);
	*sink = (struct nc_sink){ .progress = sink->progress };
}

bool nc_sink_suspend(struct nc_sink *sink)
{
	return sink->output && !sink->failed && nc_output_suspend(sink->output);
}

int nc_sink_begin(struct nc_sink *sink, const struct nc_manifest *manifest, struct nc_error *error)
{
	int err;

	sink->manifest = manifest;
	if (manifest) {
		sink->progress.total_bytes = manifest->content_bytes;
		sink->progress.files = manifest->files;
	}
	err = sink->ops->begin(sink, error);
	if (sink->reuse)
		nc_reuse_set_secret(sink->reuse, sink->target.secret);
	return err;
}

static int write_run(struct nc_sink *sink, const struct nc_run *run, bool recalled,
		     struct nc_error *error)
{
	int err = sink->ops->write(sink, run, recalled, error);

	sink->failed |= err;
	sink->progress.bytes += err ? 0 : run->bytes;
	sink->progress.reused_bytes += err || !recalled ? 0 : run->bytes;
	return err;
}

static int write_zeros(struct nc_sink *sink, const struct nc_block *zeros, struct nc_error *error)
{
	struct nc_run run = { .first = zeros->at, .data = (uint8_t *)nc_zeros };
	int ret = 0;

	for (uint64_t left = nc_ref_length(&zeros->ref); !ret && left; left -= run.bytes) {
		run.first.offset += run.bytes;
		run.bytes = MIN(left, ZEROS_STEP_BYTES);
		ret = sink->may_reuse ? sink->ops->find(sink, &run, error) : NC_RECALL_LACKS;
		ret = ret < 0 ? ret : write_run(sink, &run, ret == NC_RECALL_WRITTEN, error);
	}
	return ret;
}

static int write_due_zeros(struct nc_sink *sink, struct nc_error *error)
{
	int err = 0;

	while (!err && sink->early_written < sink->early_count &&
	       nc_sink_can_write(sink, sink->early[sink->early_written].at))
		err = write_zeros(sink, &sink->early[sink->early_written++], error);
	if (sink->early_written == sink->early_count)
		sink->early_written = sink->early_count = 0;
	return err;
}

int nc_sink_write_zeros(struct nc_sink *sink, const struct nc_block *zeros, struct nc_error *error)
{
	struct nc_block_place end = zeros->at;
	struct nc_block *early;

	if (!sink->manifest || !nc_ref_is_zeros(&zeros->ref) ||
	    !nc_place_pass_ref(sink->manifest, &end, &zeros->ref))
		return nc_fail(error, EPROTO, "a run of zeros does not lie within a file");
	early = nc_grow(sink->early, &sink->early_room, sink->early_count + 1, sizeof(*early));
	if (!early)
		return nc_fail(error, ENOMEM, "no memory for the runs of zeros");
	sink->early = early;
	early[sink->early_count++] = *zeros;
	return write_due_zeros(sink, error);
}

int nc_sink_write_run(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error)
{
	return write_run(sink, run, false, error);
}

static bool has_its_hash(const struct nc_run *run)
{
	return nc_record_has_name(run->secret, (const struct nc_block_id *)run->hash, run->data,
				  run->bytes);
}

static struct nc_run run_of(const struct nc_sink *sink, const struct nc_block *block, uint8_t *data,
			    uint8_t cut_bits)
{
	return (struct nc_run){
		.first = block->at,
		.bytes = be32toh(block->ref.bytes),
		.data = data,
		.hash = block->ref.id.bytes,
		.cut_bits = cut_bits,
		.secret = sink->target.secret,
		.verify = has_its_hash,
	};
}

int nc_sink_write(struct nc_sink *sink, const struct nc_block *block, const uint8_t *data,
		  struct nc_error *error)
{
	struct nc_run run = run_of(sink, block, (uint8_t *)data, 0);

	return write_run(sink, &run, false, error) ?: write_due_zeros(sink, error);
}

int nc_sink_recall_run(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error)
{
	int found = sink->may_reuse ? sink->ops->find(sink, run, error) : NC_RECALL_LACKS;

	return found == NC_RECALL_WRITTEN ? write_run(sink, run, true, error) ?: found : found;
}

int nc_sink_recall(struct nc_sink *sink, const struct nc_block *block, uint8_t cut_bits,
		   struct nc_error *error)
{
	struct nc_run run;

	if (!sink->may_reuse)
		return NC_RECALL_LACKS;
	sink->buffer = sink->buffer ?: malloc(NC_BLOCK_BYTES);
	if (!sink->buffer)
		return nc_fail(error, ENOMEM, "no memory to read older files");
	run = run_of(sink, block, sink->buffer, cut_bits);
	return nc_sink_recall_run(sink, &run, error);
}

int nc_sink_copy(struct nc_sink *sink, struct nc_error *error)
{
	int ret = sink->reuse ? sink->ops->copy(sink, error) : 0;

	sink->failed |= ret < 0;
	return ret;
}

int nc_sink_finish(struct nc_sink *sink, struct nc_error *error)
{
	int err = sink->ops->finish(sink, error);

	sink->failed |= err;
	sink->progress.whole = !err;
	return err;
}
