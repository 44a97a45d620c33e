#include "files/sink/assembly.h"
#include "files/sink/output.h"
#include "files/sink/selection.h"
#include "format/root.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

/* Places count the root, the tables, the listing's pieces and then the wanted blocks. */
struct nc_assembly {
	const struct nearcast_options *options;
	bool writing, content, lacks_part;
	bool blind; /* it only wants blocks unread, and lacks the secret to read the listing */
	struct nc_selection selection;
	struct nc_sink sink; /* without `writing`, only its progress is used */
	struct nc_block_ref root_ref;
	struct nc_root root;
	uint8_t *root_data;
	uint8_t *listing;
	struct nc_manifest manifest;
	struct nc_block_ref *refs;     /* of the content */
	struct nc_block_place *firsts; /* where each of those begins */

	uint64_t known, given, done; /* numbers of places */
	int err;
	struct nc_error error;
};

static int out_of_memory(struct nc_error *error)
{
	nc_fail(error, ENOMEM, "out of memory for the list of blocks to fetch");
	return -ENOMEM; /* written out, so that static analysis sees that it is not 0 */
}

/* Without a lock, another process might share stable hidden names, so they stay random. */
static int claim_folder(struct nc_sink *sink, const char *name, struct nc_error *error)
{
	int err = nc_output_claim(sink->output, "publication", name, error);

	if (err != -ENOLCK)
		return err;
	nc_warn(sink->target.monitor, NC_WARNING_NO_RESUME, "a restart will not resume: %s",
		error->text);
	return 0;
}

int nc_assembly_open(struct nc_assembly **assembly, const struct nc_sink_target *target,
		     const char *name, const struct nc_block_ref *root, struct nc_error *error)
{
	static const struct nearcast_options everything;
	uint32_t root_bytes = be32toh(root->bytes);
	struct nc_assembly *made;
	int err;

	*assembly = NULL;
	if (!root_bytes || root_bytes > NC_BLOCK_BYTES)
		return nc_fail(error, EBADMSG, "'%s' has a root block of %u bytes", name,
			       root_bytes);
	made = calloc(1, sizeof(*made));
	if (!made)
		return out_of_memory(error);
	made->root_ref = *root;
	made->known = 1;
	made->root_data = malloc(root_bytes);
	made->writing = target;
	nc_assembly_select(made, &everything, true);
	err = made->root_data ? 0 : out_of_memory(error);
	if (!err && target)
		err = nc_sink_open(&made->sink, target, error);
	if (!err && made->sink.output)
		err = claim_folder(&made->sink, name, error);
	if (err)
		nc_assembly_close(made);
	else
		*assembly = made;
	return err;
}

void nc_assembly_select(struct nc_assembly *assembly, const struct nearcast_options *options,
			bool content)
{
	assembly->options = options;
	assembly->content = content;
}

bool nc_assembly_lacks_part(const struct nc_assembly *assembly)
{
	return assembly->lacks_part;
}

void nc_assembly_close(struct nc_assembly *assembly)
{
	if (!assembly)
		return;
	nc_sink_suspend(&assembly->sink);
	nc_sink_close(&assembly->sink);
	nc_selection_free(&assembly->selection);
	nc_manifest_free(&assembly->manifest);
	free(assembly->listing);
	free(assembly->refs);
	free(assembly->firsts);
	free(assembly->root_data);
	free(assembly);
}

static uint64_t first_content(const struct nc_assembly *assembly)
{
	return 1ULL + assembly->root.table_count + assembly->root.listing_count;
}

static struct nc_block_ref ref_at(const struct nc_assembly *assembly, uint64_t place)
{
	const struct nc_root *root = &assembly->root;

	if (!place)
		return assembly->root_ref;
	if (place <= root->table_count)
		return root->tables[place - 1];
	if (place < first_content(assembly))
		return root->listings[place - 1 - root->table_count];
	return assembly->refs[place - first_content(assembly)];
}

static int check_secret(struct nc_assembly *assembly)
{
	const struct nearcast_options *options = assembly->options;
	bool has_secret = options->secret_file || assembly->sink.target.secret;

	assembly->blind = assembly->root.encrypted && !has_secret && !assembly->writing &&
			  assembly->content && !options->only && !options->on_entry;
	return assembly->blind ? 0
			       : nc_record_check_secret(has_secret, assembly->root.encrypted,
							&assembly->error);
}

static int take_root(struct nc_assembly *assembly, const void *data, size_t bytes)
{
	struct nc_root *root = &assembly->root;
	int err = nc_root_parse(root, memcpy(assembly->root_data, data, bytes), bytes,
				&assembly->error);

	err = err ?: check_secret(assembly);
	if (err)
		return err;
	assembly->listing = malloc(root->total_listing_bytes);
	assembly->refs = calloc(root->total_blocks + 1, sizeof(*assembly->refs));
	assembly->firsts = calloc(root->total_blocks + 1, sizeof(*assembly->firsts));
	if (!assembly->listing || !assembly->refs || !assembly->firsts)
		return out_of_memory(&assembly->error);
	if (root->blocks)
		memcpy(assembly->refs, root->blocks, root->block_count * sizeof(*root->blocks));
	if (root->listing)
		memcpy(assembly->listing, root->listing, root->listing_bytes);
	assembly->known = first_content(assembly);
	return 0;
}

/* Whether the blocks take up the files exactly. */
static bool place_blocks(struct nc_assembly *assembly)
{
	const struct nc_manifest *manifest = &assembly->manifest;
	struct nc_block_place at = {};

	nc_place_find(manifest, &at);
	for (uint32_t i = 0; i < assembly->root.total_blocks; i++) {
		assembly->firsts[i] = at;
		if (!nc_place_pass_ref(manifest, &at, &assembly->refs[i]))
			return false;
	}
	return !nc_place_find(manifest, &at);
}

/* Keeps the blocks that the selection needs, and makes them known. */
static void keep_wanted_blocks(struct nc_assembly *assembly)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < assembly->root.total_blocks; i++) {
		struct nc_block block = { assembly->refs[i], assembly->firsts[i] };

		if (!assembly->writing && nc_ref_is_zeros(&block.ref))
			continue;
		if (!assembly->blind && !nc_selection_wants(&assembly->selection, &block))
			continue;
		assembly->refs[kept] = block.ref;
		assembly->firsts[kept++] = block.at;
	}
	assembly->known += kept;
}

static int begin_selection(struct nc_assembly *assembly)
{
	struct nc_selection *selection = &assembly->selection;
	struct nc_sink_progress *progress = &assembly->sink.progress;
	struct nc_error *error = &assembly->error;
	int err = nc_selection_open(selection, &assembly->manifest, assembly->options, error);

	assembly->lacks_part = err == -ENOENT;
	err = err ?: nc_selection_tell(selection, assembly->options, &assembly->root_ref.id, error);
	if (err)
		return err;
	if (assembly->content)
		keep_wanted_blocks(assembly);
	if (assembly->writing)
		return nc_sink_begin(&assembly->sink, selection->listing, error);
	progress->total_bytes = selection->listing->content_bytes;
	progress->files = selection->listing->files;
	return 0;
}

static int begin_blindly(struct nc_assembly *assembly)
{
	keep_wanted_blocks(assembly);
	assembly->sink.progress.total_bytes = assembly->root.content_bytes;
	assembly->sink.progress.files = assembly->root.files;
	return 0;
}

static int begin_content(struct nc_assembly *assembly)
{
	struct nc_manifest *manifest = &assembly->manifest;
	const struct nc_root *root = &assembly->root;
	struct nc_error *error = &assembly->error;
	int err = nc_manifest_decode(manifest, assembly->listing, root->total_listing_bytes, error);

	assembly->listing = NULL;
	if (err)
		return err;
	if (manifest->files != root->files || manifest->content_bytes != root->content_bytes ||
	    !place_blocks(assembly))
		return nc_fail(error, EBADMSG, "the publication's blocks do not match its listing");
	return begin_selection(assembly);
}

static struct nc_block content_at(const struct nc_assembly *assembly, uint64_t place)
{
	uint64_t index = place - first_content(assembly);

	return (struct nc_block){ assembly->refs[index], assembly->firsts[index] };
}

/* The last of the root's parts begins the sink, and the last block of all finishes it. */
static int count_done(struct nc_assembly *assembly)
{
	int err = 0;

	if (++assembly->done == first_content(assembly))
		err = assembly->blind ? begin_blindly(assembly) : begin_content(assembly);
	if (err || assembly->done < assembly->known)
		return err;
	if (assembly->writing)
		return nc_sink_finish(&assembly->sink, &assembly->error);
	assembly->sink.progress.bytes = assembly->sink.progress.total_bytes;
	assembly->sink.progress.whole = true;
	return 0;
}

static int take(struct nc_assembly *assembly, uint64_t place, const void *data)
{
	size_t bytes = be32toh(ref_at(assembly, place).bytes);
	uint32_t tables = assembly->root.table_count;
	struct nc_block block;
	int err = 0;

	if (!place) {
		err = take_root(assembly, data, bytes);
	} else if (place <= tables) {
		memcpy((uint8_t *)assembly->refs + (place - 1) * NC_TABLE_BYTES, data, bytes);
		err = nc_table_check((uint8_t *)assembly->refs + (place - 1) * NC_TABLE_BYTES,
				     bytes, &assembly->error);
	} else if (place < first_content(assembly)) {
		if (!assembly->blind)
			memcpy(assembly->listing + (place - 1 - tables) * NC_BLOCK_BYTES, data,
			       bytes);
	} else if (assembly->writing) {
		block = content_at(assembly, place);
		err = nc_selection_write(&assembly->selection, &assembly->sink, &block, data,
					 &assembly->error);
	} else {
		struct nc_sink_progress *progress = &assembly->sink.progress;

		progress->bytes = MIN(progress->bytes + bytes, progress->total_bytes);
	}
	return err < 0 ? err : count_done(assembly);
}

/* Returns an enum nc_recall. */
static int recall(struct nc_assembly *assembly, uint64_t place)
{
	const struct nc_selection *selection = &assembly->selection;
	struct nc_block block = content_at(assembly, place);

	if (nc_ref_is_zeros(&block.ref))
		return nc_selection_write_zeros(selection, &assembly->sink, &block,
						&assembly->error)
			       ?: NC_RECALL_WRITTEN;
	return nc_selection_recall(selection, &assembly->sink, &block, assembly->root.cut_bits,
				   &assembly->error);
}

static struct nc_wanted wanted_at(const struct nc_assembly *assembly, uint64_t place)
{
	bool past_tables = place > assembly->root.table_count;

	return (struct nc_wanted){
		.ref = ref_at(assembly, place),
		.place = place,
		.unread = assembly->blind ? past_tables
					  : !assembly->writing && place >= first_content(assembly),
		.encrypted = assembly->root.encrypted && past_tables,
	};
}

static int next(struct nc_assembly *assembly, struct nc_wanted *wanted)
{
	int found = nc_sink_copy(&assembly->sink, &assembly->error);
	uint64_t place = assembly->given;

	if (found)
		return found < 0 ? found : NC_NEXT_REUSED;
	if (place == assembly->known)
		return NC_NEXT_WAIT;
	if (assembly->writing && place >= first_content(assembly))
		found = recall(assembly, place);
	if (found < 0 || found == NC_RECALL_SEARCHING)
		return found < 0 ? found : NC_NEXT_REUSED;
	assembly->given++;
	if (found == NC_RECALL_WRITTEN)
		return count_done(assembly) ?: NC_NEXT_REUSED;
	*wanted = wanted_at(assembly, place);
	return NC_NEXT_FETCH;
}

/* A failure is for good: every later call repeats it. */
static int settle(struct nc_assembly *assembly, int result, struct nc_error *error)
{
	if (result < 0) {
		assembly->err = result;
		*error = assembly->error;
	}
	return result;
}

int nc_assembly_next(struct nc_assembly *assembly, struct nc_wanted *wanted, struct nc_error *error)
{
	return settle(assembly, assembly->err ?: next(assembly, wanted), error);
}

bool nc_assembly_can_put(const struct nc_assembly *assembly, const struct nc_wanted *wanted)
{
	struct nc_block block;

	if (!assembly->writing || wanted->place < first_content(assembly))
		return true;
	block = content_at(assembly, wanted->place);
	return nc_selection_can_write(&assembly->selection, &assembly->sink, &block);
}

int nc_assembly_put(struct nc_assembly *assembly, const struct nc_wanted *wanted, const void *data,
		    struct nc_error *error)
{
	bool past = wanted->place < first_content(assembly) &&
		    assembly->done >= (wanted->place ? first_content(assembly) : 1);

	if (past || wanted->place >= assembly->given || assembly->done == assembly->given ||
	    !nc_assembly_can_put(assembly, wanted))
		return nc_fail(error, EINVAL, "block %s is not wanted now",
			       nc_block_format(&wanted->ref.id).text);
	return settle(assembly, assembly->err ?: take(assembly, wanted->place, data), error);
}

struct nc_sink_progress nc_assembly_progress(const struct nc_assembly *assembly)
{
	return assembly->sink.progress;
}
