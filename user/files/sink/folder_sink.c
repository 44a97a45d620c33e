#include "files/sink/folder_sink.h"

#include <dirent.h>

#include "files/sink/draft.h"
#include "files/sink/reuse.h"

#define STREAM_NAME "stdin"

static bool has_older_files(const struct nc_sink *sink)
{
	for (uint32_t i = 0; i < sink->manifest->count; i++) {
		if (nc_output_has_older(sink->output, i))
			return true;
	}
	return false;
}

static int begin(struct nc_sink *sink, struct nc_error *error)
{
	int err;

	sink->may_reuse = false;
	if (!sink->manifest)
		return nc_output_begin_stream(sink->output, STREAM_NAME, error);
	sink->any_order = true;
	err = nc_output_begin(sink->output, sink->manifest, error);
	if (!err && (nc_output_drafts(sink->output)->claim.inherited || has_older_files(sink)))
		err = nc_reuse_open(&sink->reuse, sink->output, sink->manifest, error);
	sink->may_reuse = sink->reuse;
	return err;
}

static int write_pieces(struct nc_sink *sink, const struct nc_run *run, bool recalled,
			struct nc_error *error)
{
	struct nc_piece piece = { .at = run->first };
	const uint8_t *data = run->data;
	int err = 0;

	if (!sink->manifest)
		return nc_output_append(sink->output, data, run->bytes, error);
	for (; !err && nc_piece_next(sink->manifest, &piece, run->bytes);
	     data += piece.bytes + run->gap)
		err = sink->reuse ? nc_reuse_write(sink->reuse, &piece, data, run->hash, recalled,
						   error)
				  : nc_output_write(sink->output, piece.at.entry, piece.at.offset,
						    data, piece.bytes, error);
	return err;
}

static int finish(struct nc_sink *sink, struct nc_error *error)
{
	return sink->reuse ? nc_reuse_finish(sink->reuse, error)
			   : nc_output_finish(sink->output, error);
}

static void close_folder(struct nc_sink *sink)
{
	nc_reuse_close(sink->reuse);
	nc_output_close(sink->output);
}

static int find(struct nc_sink *sink, const struct nc_run *run, struct nc_error *error)
{
	return nc_reuse_find(sink->reuse, run, error);
}

static int copy(struct nc_sink *sink, struct nc_error *error)
{
	return nc_reuse_copy(sink->reuse, error);
}

static bool has_any_entry(const char *path)
{
	DIR *dir = opendir(path);
	bool found = false;

	for (const struct dirent *entry; dir && !found && (entry = readdir(dir));)
		found = strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
	if (dir)
		closedir(dir);
	return found;
}

int nc_folder_sink_open(struct nc_sink *sink, struct nc_error *error)
{
	static const struct nc_sink_ops ops = { begin,	      write_pieces, finish,
						close_folder, find,	    copy };
	const struct nc_sink_target *target = &sink->target;

	sink->ops = &ops;
	sink->may_reuse = has_any_entry(target->folder);
	return nc_output_open(&sink->output, target->folder, target->sync, target->monitor, error)
		       ?: nc_output_configure(sink->output, target->options, error);
}
