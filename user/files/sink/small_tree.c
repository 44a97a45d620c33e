#include "files/sink/small_tree.h"
#include "files/sink/stage.h"
#include "util/grow.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>

#define LEAST_FILES	32
#define MOST_ENTRIES	16384
#define MOST_FILE_BYTES (1U << 20) /* a larger file and its neighbours are named one by one */

struct nc_small_tree {
	uint32_t top, end; /* its entries are those from `top` to just before `end` */
	uint32_t awaited;  /* files with content that are not whole yet */
};

static int compare_to_tree(const void *key, const void *item)
{
	const struct nc_small_tree *tree = item;
	uint32_t index = *(const uint32_t *)key;

	return (index >= tree->end) - (index < tree->top);
}

static struct nc_small_tree *find_hidden(const struct nc_folder *folder, uint32_t index)
{
	struct nc_small_tree *tree = NULL;

	if (folder->small_tree_count)
		tree = bsearch(&index, folder->small_trees, folder->small_tree_count, sizeof(*tree),
			       compare_to_tree);
	return tree && folder->walk.aliases[tree->top] ? tree : NULL;
}

bool nc_small_tree_hides(const struct nc_folder *folder, uint32_t index)
{
	return find_hidden(folder, index);
}

/* Fills in the rest of @tree from its `top`, and returns whether it counts as small. */
static bool measure(const struct nc_manifest *manifest, struct nc_small_tree *tree)
{
	uint64_t bytes = 0;

	for (tree->end = tree->top + 1; tree->end < manifest->count; tree->end++) {
		const struct nc_entry *entry = &manifest->entries[tree->end];

		if (entry->parent == NC_NO_PARENT || entry->parent < tree->top)
			break;
		bytes += entry->size;
		tree->awaited += entry->size > 0;
		if (entry->size > MOST_FILE_BYTES || bytes > NC_UNNAMED_BYTES ||
		    tree->end - tree->top > MOST_ENTRIES)
			return false;
	}
	return tree->awaited >= LEAST_FILES;
}

int nc_small_tree_consider(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_small_tree tree = { .top = index }, *trees;
	struct nc_walk *walk = &folder->walk;
	int err;

	if (find_hidden(folder, index) || !measure(walk->manifest, &tree))
		return 0;
	trees = nc_grow(folder->small_trees, &folder->small_tree_room, folder->small_tree_count + 1,
			sizeof(tree));
	if (!trees)
		return nc_walk_fail(walk, &walk->manifest->entries[index], "make the directory",
				    error);
	folder->small_trees = trees;
	err = nc_stage_begin(folder, index, error);
	if (!err)
		trees[folder->small_tree_count++] = tree;
	return err;
}

/* The folder's old walk knows no hidden names, so it leads to the entry's final place. */
static int move_entry(struct nc_folder *folder, const struct nc_small_tree *tree, uint32_t index,
		      struct nc_error *error)
{
	const struct nc_entry *entry = &folder->walk.manifest->entries[index];
	int from, to = nc_walk_into(&folder->old_walk, entry->parent, error);

	if (to < 0)
		return to;
	if (entry->kind == NC_ENTRY_DIRECTORY) {
		if (mkdirat(to, entry->name, S_IRWXU) && errno != EEXIST)
			return nc_walk_fail(&folder->walk, entry, "make the directory", error);
		return 0;
	}
	/* Entries without content are made at the end, when no tree is hidden. */
	if (!entry->size)
		return 0;
	from = nc_walk_into(&folder->walk, entry->parent, error);
	if (from < 0)
		return from;
	if (renameat(from, entry->name, to, entry->name) && (errno != ENOENT || !tree->awaited))
		return nc_walk_fail(&folder->walk, entry, "create", error);
	return 0;
}

/* For a directory that another writer has made meanwhile, or where no directory can be renamed. */
static int move_singly(struct nc_folder *folder, const struct nc_small_tree *tree,
		       struct nc_error *error)
{
	struct nc_walk *walk = &folder->walk;
	int ret = 0;

	for (uint32_t i = tree->top; !ret && i < tree->end; i++)
		ret = move_entry(folder, tree, i, error);
	nc_walk_close(&folder->old_walk);
	nc_walk_close(walk);
	ret = ret ?: nc_walk_into(walk, walk->manifest->entries[tree->top].parent, error);
	if (ret >= 0)
		nc_remove_hidden(walk, ret, walk->aliases[tree->top]);
	return MIN(ret, 0);
}

static int publish(struct nc_folder *folder, const struct nc_small_tree *tree,
		   struct nc_error *error)
{
	const struct nc_entry *top = &folder->walk.manifest->entries[tree->top];
	char **alias = &folder->walk.aliases[tree->top];
	int ret = nc_walk_into(&folder->walk, top->parent, error);

	if (ret >= 0 && renameat2(ret, *alias, ret, top->name, RENAME_NOREPLACE))
		ret = move_singly(folder, tree, error);
	if (ret < 0)
		return ret;
	free(*alias);
	*alias = NULL;
	return 0;
}

int nc_small_tree_count_file(struct nc_folder *folder, uint32_t index, struct nc_error *error)
{
	struct nc_small_tree *tree = find_hidden(folder, index);

	return tree && !--tree->awaited ? publish(folder, tree, error) : 0;
}

int nc_small_trees_publish(struct nc_folder *folder, struct nc_error *error)
{
	int err = 0;

	for (size_t i = 0; i < folder->small_tree_count; i++) {
		const struct nc_small_tree *tree = &folder->small_trees[i];

		if (folder->walk.aliases[tree->top])
			err = publish(folder, tree, error) ?: err;
	}
	return err;
}
