/*
 * A receiver's output folder. A file grows under a hidden name beside its final place and is
 * renamed when it is whole; small_tree.h has a shorter way for many small ones. No symlink below
 * the folder is ever followed. One thread at a time.
 *
 * A write past RLIMIT_FSIZE is an error like any other only if the program ignores SIGXFSZ.
 */
#ifndef NC_FILES_SINK_OUTPUT_H
#define NC_FILES_SINK_OUTPUT_H

#include "format/manifest.h"
#include "util/monitor.h"

#include <sys/stat.h>

struct nearcast_options;
struct nc_drafts;
struct nc_output;

/*
 * Makes @folder if need be and checks that it can be written. With @sync, content is on stable
 * storage before it gets its name. @monitor must outlive @output.
 */
int nc_output_open(struct nc_output **output, const char *folder, bool sync,
		   struct nc_monitor *monitor, struct nc_error *error);

/* Before it begins: takes `archive`, `delete_others` and `atomic` from @options, if not NULL. */
int nc_output_configure(struct nc_output *output, const struct nearcast_options *options,
			struct nc_error *error);

/*
 * Before it begins: derives hidden names from the @kind of thing that arrives and its @name, so
 * that a later output finds them. Fails as nc_claim_take() does, and can then go on unclaimed.
 */
int nc_output_claim(struct nc_output *output, const char *kind, const char *name,
		    struct nc_error *error);

/* Makes closing leave a claimed output's unfinished files. Returns whether there may be any. */
bool nc_output_suspend(struct nc_output *output);

/* Removes unfinished files. Files that are whole stay. Takes NULL. */
void nc_output_close(struct nc_output *output);

/* Makes the directories, and checks that each entry can have its name. @manifest must outlive
 * @output. */
int nc_output_begin(struct nc_output *output, const struct nc_manifest *manifest,
		    struct nc_error *error);

/*
 * Writes verified bytes of a file. Each byte is written once, in any order. With no @data, the
 * bytes were recalled from the file's draft.
 */
int nc_output_write(struct nc_output *output, uint32_t entry, uint64_t offset, const void *data,
		    size_t bytes, struct nc_error *error);

struct nc_drafts *nc_output_drafts(struct nc_output *output);

/* Whether a file had the entry's name when the output began. */
bool nc_output_has_older(const struct nc_output *output, uint32_t entry);

/* Opens that file for reading, or returns -1. It may be anything by now. */
int nc_output_open_older(struct nc_output *output, uint32_t entry);

/* Whether the older file @fd could stand for the entry, if its content proves right. Ask once. */
bool nc_output_may_keep(struct nc_output *output, uint32_t entry, int fd,
			const struct stat *status);

/* Instead of writing an entry: the older file @fd has been verified, and gets the attributes. */
int nc_output_accept_older(struct nc_output *output, uint32_t entry, int fd,
			   struct nc_error *error);

/* Instead of a manifest: one file called @name, of unknown size, that grows by appending. */
int nc_output_begin_stream(struct nc_output *output, const char *name, struct nc_error *error);
int nc_output_append(struct nc_output *output, const void *data, size_t bytes,
		     struct nc_error *error);

/*
 * Fails if a file of the manifest is not whole. Otherwise names what is left, makes the entries
 * that have no content, deletes and swaps as it was configured to, and sets the directories'
 * attributes.
 */
int nc_output_finish(struct nc_output *output, struct nc_error *error);

#endif
