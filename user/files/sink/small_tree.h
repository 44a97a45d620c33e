/*
 * A small tree is a new directory with many files and few bytes below it. It is made under a hidden
 * name, so that its files can be made under their own, and it is renamed once they are all whole.
 * That is one rename in place of one for each file. Unlike a stage, it does not wait for the rest
 * of the transfer, and it gets its name even if the transfer fails.
 */
#ifndef NC_FILES_SINK_SMALL_TREE_H
#define NC_FILES_SINK_SMALL_TREE_H

#include "files/sink/folder.h"

/*
 * For the directory @index, which is in no stage and is about to be made. Gives it a hidden name if
 * it is the top of a small tree.
 */
int nc_small_tree_consider(struct nc_folder *folder, uint32_t index, struct nc_error *error);

/* Whether the entry is in a small tree that is still hidden. */
bool nc_small_tree_hides(const struct nc_folder *folder, uint32_t index);

/* Call this when a file is whole, as durable as it has to be, and has its own name. */
int nc_small_tree_count_file(struct nc_folder *folder, uint32_t index, struct nc_error *error);

/* Names those that are still hidden. Every file that has its own name in them must be whole. */
int nc_small_trees_publish(struct nc_folder *folder, struct nc_error *error);

#endif
