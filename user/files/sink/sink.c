#include "files/sink/sink.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "files/sink/descriptor_sink.h"
#include "files/sink/folder_sink.h"
#include "files/sink/output.h"

int nc_sink_open(struct nc_sink *sink, const struct nc_sink_target *target, struct nc_error *error)
{
	*sink = (struct nc_sink){ .target = *target };
	return target->folder ? nc_folder_sink_open(sink, error)
			      : nc_descriptor_sink_open(sink, error);
}

void nc_sink_close(struct nc_sink *sink)
{
	if (sink->ops && sink->ops->close)
		sink->ops->close(sink);
	free(sink->buffer);
	*sink = (struct nc_sink){ .progress = sink->progress };
}

bool nc_sink_suspend(struct nc_sink *sink)
{
	return sink->output && !sink->failed && nc_output_suspend(sink->output);
}

int nc_sink_begin(struct nc_sink *sink, const struct nc_manifest *manifest, struct nc_error *error)
{
	sink->manifest = manifest;
	if (manifest) {
		sink->progress.total_bytes = manifest->content_bytes;
		sink->progress.files = manifest->files;
	}
	return sink->ops->begin(sink, error);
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

int nc_sink_write_run(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error)
{
	return write_run(sink, run, false, error);
}

static bool has_its_hash(const struct nc_run *run)
{
	return nc_block_verify((const struct nc_block_id *)run->hash, run->data, run->bytes);
}

static struct nc_run run_of(const struct nc_block *block, uint8_t *data, uint8_t cut_bits)
{
	return (struct nc_run){
		.first = block->at,
		.bytes = be32toh(block->ref.bytes),
		.data = data,
		.hash = block->ref.id.bytes,
		.cut_bits = cut_bits,
		.verify = has_its_hash,
	};
}

int nc_sink_write(struct nc_sink *sink, const struct nc_block *block, const uint8_t *data,
		  struct nc_error *error)
{
	struct nc_run run = run_of(block, (uint8_t *)data, 0);

	return write_run(sink, &run, false, error);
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
	run = run_of(block, sink->buffer, cut_bits);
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
