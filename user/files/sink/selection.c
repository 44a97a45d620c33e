#include "files/sink/selection.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#define UNWANTED UINT32_MAX

static int out_of_memory(struct nc_error *error)
{
	nc_fail(error, ENOMEM, "out of memory for the list of files to fetch");
	return -ENOMEM; /* written out, so that static analysis sees that it is not 0 */
}

/* The index after @entry and everything below it. */
static uint32_t end_of(const struct nc_manifest *tree, uint32_t entry)
{
	uint32_t end = entry + 1;

	while (end < tree->count && tree->entries[end].parent != NC_NO_PARENT &&
	       tree->entries[end].parent >= entry)
		end++;
	return end;
}

/* Narrows the selection from the entries below @parent to the one called @name. */
static bool enter(struct nc_selection *selection, uint32_t parent, const char *name, size_t length)
{
	for (uint32_t i = selection->first; i < selection->end; i++) {
		const struct nc_entry *entry = &selection->tree->entries[i];

		if (entry->parent == parent && !strncmp(entry->name, name, length) &&
		    !entry->name[length]) {
			selection->first = i;
			selection->end = end_of(selection->tree, i);
			return true;
		}
	}
	return false;
}

static bool find_path(struct nc_selection *selection, const char *path)
{
	uint32_t parent = NC_NO_PARENT;

	for (size_t length; *path; path += length + (path[length] == '/')) {
		length = strcspn(path, "/");
		if (!length || (length == 1 && *path == '.'))
			continue;
		if (!enter(selection, parent, path, length))
			return false;
		parent = selection->first;
	}
	return parent != NC_NO_PARENT;
}

/*
 * Copies the entry at @index into the part, below its parent if that is there. The first of a
 * file's names in the part takes its content, whichever name has that in the tree.
 */
static int add_entry(struct nc_selection *selection, uint32_t index, struct nc_error *error)
{
	const struct nc_entry *listed = &selection->tree->entries[index];
	const struct nc_entry *inode = nc_manifest_inode(selection->tree, listed);
	uint32_t *inode_in_part = &selection->index_in_part[inode - selection->tree->entries];
	struct nc_entry entry = *inode_in_part == UNWANTED ? *inode : *listed;
	int added;

	_Static_assert(UNWANTED == NC_NO_PARENT, "a parent that is left out is no parent");
	entry.name = listed->name;
	entry.parent = listed->parent == NC_NO_PARENT ? NC_NO_PARENT
						      : selection->index_in_part[listed->parent];
	entry.partial |= index < selection->first;
	entry.size = MIN(entry.size, selection->to) - selection->from;
	if (entry.kind == NC_ENTRY_HARD_LINK)
		entry.first = *inode_in_part;
	added = nc_builder_add(&selection->part, &entry, error);
	if (entry.kind != NC_ENTRY_HARD_LINK)
		*inode_in_part = added;
	return MIN(added, 0);
}

static int add_directories_above(struct nc_selection *selection, struct nc_error *error)
{
	const struct nc_entry *entries = selection->tree->entries;
	uint32_t above[NC_MANIFEST_MAX_DEPTH], depth = 0;
	int err = 0;

	for (uint32_t i = entries[selection->first].parent; i != NC_NO_PARENT;
	     i = entries[i].parent)
		above[depth++] = i;
	while (!err && depth)
		err = add_entry(selection, above[--depth], error);
	return err;
}

static void set_range(struct nc_selection *selection, const struct nearcast_options *options,
		      uint64_t size)
{
	uint64_t offset = options->range_offset;

	selection->from = options->range_offset < 0 ? size - MIN(-offset, size) : MIN(offset, size);
	selection->to = selection->from + MIN(options->range_bytes, size - selection->from);
}

static int make_part(struct nc_selection *selection, const struct nearcast_options *options,
		     struct nc_error *error)
{
	size_t bytes = selection->tree->count * sizeof(*selection->index_in_part);
	int err = 0;

	selection->listing = &selection->part.manifest;
	selection->index_in_part = malloc(bytes);
	if (!selection->index_in_part)
		return out_of_memory(error);
	memset(selection->index_in_part, 0xff, bytes);
	if (options->folder)
		err = add_directories_above(selection, error);
	for (uint32_t i = selection->first; !err && i < selection->end; i++)
		err = add_entry(selection, i, error);
	return err;
}

int nc_selection_open(struct nc_selection *selection, const struct nc_manifest *tree,
		      const struct nearcast_options *options, struct nc_error *error)
{
	const struct nc_entry *first;

	*selection = (struct nc_selection){
		.tree = tree, .listing = tree, .end = tree->count, .to = UINT64_MAX
	};
	if (options->only && !find_path(selection, options->only))
		return nc_fail(error, ENOENT,
			       "'%s' has no '%s'; `nearcast ls NAME` lists its paths",
			       options->group, options->only);
	first = nc_manifest_inode(tree, &tree->entries[selection->first]);
	if (options->ranged && selection->end == selection->first + 1 &&
	    first->kind == NC_ENTRY_FILE)
		set_range(selection, options, first->size);
	return options->only || options->ranged ? make_part(selection, options, error) : 0;
}

void nc_selection_free(struct nc_selection *selection)
{
	nc_manifest_free(&selection->part.manifest);
	free(selection->index_in_part);
	*selection = (struct nc_selection){};
}

static enum nearcast_kind public_kind(const struct nc_entry *entry)
{
	switch (entry->kind) {
	case NC_ENTRY_FILE:
		return NEARCAST_FILE;
	case NC_ENTRY_DIRECTORY:
		return NEARCAST_DIRECTORY;
	case NC_ENTRY_SYMLINK:
		return NEARCAST_SYMLINK;
	default:
		return NEARCAST_SPECIAL;
	}
}

static int tell_entry(const struct nc_manifest *tree, const struct nc_entry *listed,
		      const struct nearcast_options *options, const char *root,
		      struct nc_error *error)
{
	const struct nc_entry *inode = nc_manifest_inode(tree, listed);
	char *path = nc_manifest_path(tree, listed);
	struct nearcast_entry entry = {
		.path = path,
		.target = inode->kind == NC_ENTRY_SYMLINK ? inode->target : NULL,
		.kind = public_kind(inode),
		.mode = inode->mode,
		.bytes = inode->size,
		.mtime_s = inode->mtime.tv_sec,
		.root = root,
	};
	bool go_on;

	if (!path)
		return out_of_memory(error);
	go_on = options->on_entry(options->context, &entry);
	free(path);
	return go_on ? 0 : nc_fail(error, ECANCELED, "the reader has stopped");
}

int nc_selection_tell(const struct nc_selection *selection, const struct nearcast_options *options,
		      const struct nc_block_id *root, struct nc_error *error)
{
	const struct nc_manifest *tree = selection->tree;
	struct nc_block_text text = nc_block_format(root);
	int err = 0;

	for (uint32_t i = selection->first; options->on_entry && !err && i < selection->end; i++)
		err = tell_entry(tree, &tree->entries[i], options, text.text, error);
	return err;
}

/* Returns how many of the @bytes at @at are wanted, and moves @at to their place in the part. */
static uint64_t clip_place(const struct nc_selection *selection, struct nc_block_place *at,
			   uint64_t bytes)
{
	uint64_t from = MAX(at->offset, selection->from),
		 to = MIN(at->offset + bytes, selection->to);

	if (selection->index_in_part)
		*at = (struct nc_block_place){ selection->index_in_part[at->entry],
					       from - selection->from };
	return at->entry == UNWANTED || from >= to ? 0 : to - from;
}

/* What the selection wants of @piece. It has 0 bytes if that is none. */
static struct nc_piece clip(const struct nc_selection *selection, const struct nc_piece *piece)
{
	struct nc_piece wanted = *piece;

	wanted.bytes = clip_place(selection, &wanted.at, piece->bytes);
	wanted.start += MAX(piece->at.offset, selection->from) - piece->at.offset;
	return wanted;
}

bool nc_selection_wants(const struct nc_selection *selection, const struct nc_block *block)
{
	struct nc_piece piece = { .at = block->at };

	if (nc_ref_is_zeros(&block->ref))
		return clip_place(selection, &piece.at, nc_ref_length(&block->ref));
	while (nc_piece_next(selection->tree, &piece, be32toh(block->ref.bytes))) {
		if (clip(selection, &piece).bytes)
			return true;
	}
	return false;
}

/* A sink that writes in order has one file, and a block has one piece of that. */
bool nc_selection_can_write(const struct nc_selection *selection, const struct nc_sink *sink,
			    const struct nc_block *block)
{
	struct nc_block_place at = { .offset = block->at.offset -
					       MIN(block->at.offset, selection->from) };

	return nc_sink_can_write(sink, at);
}

int nc_selection_write_zeros(const struct nc_selection *selection, struct nc_sink *sink,
			     const struct nc_block *block, struct nc_error *error)
{
	struct nc_block zeros = *block;

	zeros.ref = nc_zeros_ref(clip_place(selection, &zeros.at, nc_ref_length(&block->ref)));
	return nc_sink_write_zeros(sink, &zeros, error);
}

/* Gives @block its place in the sink's listing, if it lies there whole and in the same order. */
static bool move_whole(const struct nc_selection *selection, struct nc_block *block)
{
	uint32_t bytes = be32toh(block->ref.bytes);
	struct nc_piece piece = { .at = block->at }, moved = {};

	if (!selection->index_in_part)
		return true;
	while (nc_piece_next(selection->tree, &piece, bytes)) {
		struct nc_piece wanted = clip(selection, &piece);

		if (wanted.bytes != piece.bytes)
			return false;
		if (!piece.start)
			block->at = moved.at = wanted.at;
		if (!nc_piece_next(selection->listing, &moved, bytes) ||
		    !nc_place_equal(moved.at, wanted.at))
			return false;
	}
	return true;
}

int nc_selection_recall(const struct nc_selection *selection, struct nc_sink *sink,
			const struct nc_block *block, uint8_t cut_bits, struct nc_error *error)
{
	struct nc_block moved = *block;

	return move_whole(selection, &moved) ? nc_sink_recall(sink, &moved, cut_bits, error)
					     : NC_RECALL_LACKS;
}

int nc_selection_write(const struct nc_selection *selection, struct nc_sink *sink,
		       const struct nc_block *block, const uint8_t *data, struct nc_error *error)
{
	struct nc_piece piece = { .at = block->at };
	struct nc_block moved = *block;
	int err = 0;

	if (move_whole(selection, &moved))
		return nc_sink_write(sink, &moved, data, error);
	while (!err && nc_piece_next(selection->tree, &piece, be32toh(block->ref.bytes))) {
		struct nc_piece wanted = clip(selection, &piece);
		struct nc_run run = { .first = wanted.at,
				      .bytes = wanted.bytes,
				      .data = (uint8_t *)data + wanted.start };

		err = wanted.bytes ? nc_sink_write_run(sink, &run, error) : 0;
	}
	return err;
}
