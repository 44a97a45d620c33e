#include "files/sink/assembly.h"
#include "files/sink/reuse.h"
#include "format/root.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

/* Places count the root, the tables, the listing's pieces and then the content's blocks. */
struct nc_assembly {
	struct nc_assembly_target target;
	struct nc_block_ref root_ref;
	struct nc_root root;
	uint8_t *buffer; /* the root until content begins, and then a recalled block */
	uint8_t *listing;
	struct nc_manifest manifest;
	struct nc_block_ref *refs;     /* of the content */
	struct nc_block_place *firsts; /* the piece that each of those starts with */

	uint64_t known, given, done; /* numbers of places */
	struct nc_assembled progress;
	struct nc_output *output;
	struct nc_reuse *reuse;
	int err;
	struct nc_error error;
	bool write_failed;
};

static int out_of_memory(struct nc_error *error)
{
	nc_fail(error, ENOMEM, "out of memory for the list of blocks to fetch");
	return -ENOMEM; /* written out, so that static analysis sees that it is not 0 */
}

/* Without a lock, another process might share stable hidden names, so they stay random. */
static int open_folder(struct nc_assembly *assembly, const char *name, struct nc_error *error)
{
	const struct nc_assembly_target *target = &assembly->target;
	int err = nc_output_open(&assembly->output, target->folder, target->sync, target->monitor,
				 error);

	if (err)
		return err;
	err = nc_output_claim(assembly->output, "publication", name, error);
	if (err != -ENOLCK)
		return err;
	nc_warn(target->monitor, NC_WARNING_NO_RESUME, "a restart will not resume: %s",
		error->text);
	return 0;
}

int nc_assembly_open(struct nc_assembly **assembly, const struct nc_assembly_target *target,
		     const char *name, const struct nc_block_ref *root, struct nc_error *error)
{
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
	made->target = *target;
	made->root_ref = *root;
	made->known = 1;
	made->buffer = malloc(NC_BLOCK_BYTES);
	err = made->buffer ? 0 : out_of_memory(error);
	if (!err && target->folder)
		err = open_folder(made, name, error);
	if (err)
		nc_assembly_close(made);
	else
		*assembly = made;
	return err;
}

void nc_assembly_close(struct nc_assembly *assembly)
{
	if (!assembly)
		return;
	nc_reuse_close(assembly->reuse);
	if (assembly->output && !assembly->write_failed)
		nc_output_suspend(assembly->output);
	nc_output_close(assembly->output);
	nc_manifest_free(&assembly->manifest);
	free(assembly->listing);
	free(assembly->refs);
	free(assembly->firsts);
	free(assembly->buffer);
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

static int take_root(struct nc_assembly *assembly, const void *data, size_t bytes)
{
	struct nc_root *root = &assembly->root;
	int err =
		nc_root_parse(root, memcpy(assembly->buffer, data, bytes), bytes, &assembly->error);

	if (err)
		return err;
	assembly->progress.total_bytes = root->content_bytes;
	assembly->progress.files = root->files;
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

/* Whether the blocks take up the files exactly, each being one piece or a run of whole files. */
static bool place_blocks(struct nc_assembly *assembly)
{
	const struct nc_manifest *manifest = &assembly->manifest;
	struct nc_block_place at = {};

	for (uint32_t i = 0; i < assembly->root.total_blocks; i++) {
		uint32_t total = be32toh(assembly->refs[i].bytes);

		assembly->firsts[i] = at;
		for (uint32_t left = total, bytes; left; left -= bytes, at.block++) {
			bytes = nc_piece_find(manifest, &at);
			if (!bytes || bytes > left || (at.block && bytes != total))
				return false;
		}
	}
	return !nc_piece_find(manifest, &at);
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
	assembly->known += root->total_blocks;
	if (assembly->output)
		return nc_output_begin(assembly->output, manifest, error)
			       ?: nc_reuse_open(&assembly->reuse, assembly->output, manifest,
						error);
	if (manifest->count != 1 || manifest->files != 1)
		return nc_fail(
			error, EISDIR,
			"the publication is more than a single file, so name a folder to write to");
	return 0;
}

static int take_content(struct nc_assembly *assembly, uint64_t index, const uint8_t *data,
			bool recalled)
{
	const struct nc_assembly_target *target = &assembly->target;
	const struct nc_block_ref *ref = &assembly->refs[index];
	uint32_t bytes = be32toh(ref->bytes);
	int err = 0;

	if (assembly->output) {
		struct nc_piece piece = { .at = assembly->firsts[index] };

		while (!err && nc_piece_next(&assembly->manifest, &piece, bytes))
			err = nc_reuse_write(assembly->reuse, piece.at, data + piece.start,
					     ref->id.bytes, recalled, &assembly->error);
	} else {
		err = target->write(target->owner, data, bytes, &assembly->error);
	}
	assembly->write_failed = err;
	assembly->progress.bytes += err ? 0 : bytes;
	assembly->progress.reused_bytes += err || !recalled ? 0 : bytes;
	return err;
}

static int take(struct nc_assembly *assembly, uint64_t place, const void *data, bool recalled)
{
	size_t bytes = be32toh(ref_at(assembly, place).bytes);
	uint32_t tables = assembly->root.table_count;
	int err = 0;

	if (!place) {
		err = take_root(assembly, data, bytes);
	} else if (place <= tables) {
		memcpy((uint8_t *)assembly->refs + (place - 1) * NC_TABLE_BYTES, data, bytes);
		err = nc_table_check((uint8_t *)assembly->refs + (place - 1) * NC_TABLE_BYTES,
				     bytes, &assembly->error);
	} else if (place < first_content(assembly)) {
		memcpy(assembly->listing + (place - 1 - tables) * NC_BLOCK_BYTES, data, bytes);
	} else {
		err = take_content(assembly, place - first_content(assembly), data, recalled);
	}
	if (err < 0)
		return err;
	err = ++assembly->done == first_content(assembly) ? begin_content(assembly) : 0;
	if (err || assembly->done < assembly->known)
		return err;
	err = assembly->output ? nc_reuse_finish(assembly->reuse, &assembly->error)
			       : assembly->target.finish(assembly->target.owner, &assembly->error);
	assembly->write_failed = err;
	assembly->progress.whole = !err;
	return err;
}

/* The block in question is the last that was given out. */
static bool is_in_buffer(void *owner)
{
	const struct nc_assembly *assembly = owner;
	struct nc_block_ref ref = ref_at(assembly, assembly->given - 1);

	return nc_block_verify(&ref.id, assembly->buffer, be32toh(ref.bytes));
}

static int recall(struct nc_assembly *assembly, uint64_t index)
{
	const struct nc_run run = {
		.first = assembly->firsts[index],
		.bytes = be32toh(assembly->refs[index].bytes),
		.data = assembly->buffer,
		.verify = is_in_buffer,
		.owner = assembly,
	};

	return nc_reuse_recall(assembly->reuse, &run, &assembly->error);
}

static int next(struct nc_assembly *assembly, struct nc_wanted *wanted)
{
	uint64_t place = assembly->given;
	int found = assembly->reuse ? nc_reuse_copy(assembly->reuse, &assembly->error) : 0;

	assembly->write_failed = found < 0;
	if (found)
		return found < 0 ? found : NC_NEXT_REUSED;
	if (place == assembly->known)
		return NC_NEXT_WAIT;
	assembly->given++;
	found = assembly->reuse ? recall(assembly, place - first_content(assembly)) : 0;
	if (found)
		return found < 0 ? found
				 : take(assembly, place, assembly->buffer, true) ?: NC_NEXT_REUSED;
	*wanted = (struct nc_wanted){ ref_at(assembly, place), place };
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
	return assembly->output || wanted->place < first_content(assembly) ||
	       wanted->place == assembly->done;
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
	return settle(assembly, assembly->err ?: take(assembly, wanted->place, data, false), error);
}

struct nc_assembled nc_assembly_progress(const struct nc_assembly *assembly)
{
	return assembly->progress;
}
