#include "files/sink/reuse.h"
#include "files/sink/block_finder.h"
#include "files/sink/draft.h"
#include "util/io.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

enum older_state {
	OLDER_UNSEEN,
	OLDER_NONE,
	OLDER_AGREES, /* so far */
	OLDER_DIFFERS,
};

enum found {
	FOUND_NOWHERE,
	FOUND_MOVED, /* in the older file, at another offset */
	FOUND_FINAL,
	FOUND_HIDDEN,
};

/* A piece that is in the older file and nowhere else. */
struct agreed {
	struct nc_block_id hash;
	struct nc_piece piece;
	bool zeros; /* and so has no hash */
	struct agreed *next;
};

struct older {
	struct agreed *agreed;
	uint64_t stamp; /* of its inode and ctime, when first seen */
	uint64_t agreed_bytes;
	uint8_t state;
	uint8_t found; /* by the last recall */
};

struct nc_reuse {
	struct nc_output *output;
	const struct nc_manifest *manifest;
	const struct nc_secret *secret;
	struct nc_drafts *drafts;
	struct older *olders; /* indexed by entry */
	struct nc_handles files;
	struct agreed *to_copy;
	struct nc_block_finder finder;
	uint8_t buffer[NC_BLOCK_BYTES];
};

int nc_reuse_open(struct nc_reuse **reuse, struct nc_output *output,
		  const struct nc_manifest *manifest, struct nc_error *error)
{
	struct older *olders = calloc(manifest->count, sizeof(*olders));

	*reuse = olders ? calloc(1, sizeof(**reuse)) : NULL;
	if (!*reuse) {
		free(olders);
		return nc_fail(error, ENOMEM, "no memory to keep track of older files");
	}
	(*reuse)->output = output;
	(*reuse)->manifest = manifest;
	(*reuse)->drafts = nc_output_drafts(output);
	(*reuse)->olders = olders;
	return 0;
}

void nc_reuse_set_secret(struct nc_reuse *reuse, const struct nc_secret *secret)
{
	reuse->secret = secret;
}

static void free_agreed(struct agreed *agreed)
{
	while (agreed) {
		struct agreed *next = agreed->next;

		free(agreed);
		agreed = next;
	}
}

void nc_reuse_close(struct nc_reuse *reuse)
{
	if (!reuse)
		return;
	nc_handles_close(&reuse->files);
	free_agreed(reuse->to_copy);
	nc_block_finder_clear(&reuse->finder);
	for (uint32_t i = 0; i < reuse->manifest->count; i++)
		free_agreed(reuse->olders[i].agreed);
	free(reuse->olders);
	free(reuse);
}

static uint64_t stamp_of(const struct stat *status)
{
	return (status->st_ctim.tv_sec * NC_SEC + status->st_ctim.tv_nsec) ^ status->st_ino << 32;
}

/* Returns the older file's descriptor, or -1. */
static int open_older(struct nc_reuse *reuse, uint32_t index)
{
	struct older *older = &reuse->olders[index];
	const struct nc_handle *handle;
	struct stat status;
	int fd;

	if (older->state == OLDER_NONE || !nc_output_has_older(reuse->output, index))
		return -1;
	handle = nc_handles_find(&reuse->files, index);
	if (handle)
		return handle->fd;
	fd = nc_output_open_older(reuse->output, index);
	if (fd < 0 || fstat(fd, &status) || !S_ISREG(status.st_mode)) {
		if (fd >= 0)
			close(fd);
		older->state = older->state ?: OLDER_NONE;
		return -1;
	}
	if (older->state == OLDER_UNSEEN) {
		older->state = nc_output_may_keep(reuse->output, index, fd, &status)
				       ? OLDER_AGREES
				       : OLDER_DIFFERS;
		older->stamp = stamp_of(&status);
	}
	nc_handles_add(&reuse->files, index, fd);
	return fd;
}

static bool read_older(struct nc_reuse *reuse, const struct nc_piece *piece, void *data)
{
	int fd = open_older(reuse, piece->at.entry);

	return fd >= 0 && !nc_read_at(fd, piece->at.offset, data, piece->bytes);
}

/* The older file will not do as it is, so what agreed with it has to be copied. */
static void give_up_older(struct nc_reuse *reuse, uint32_t entry)
{
	struct older *older = &reuse->olders[entry];

	if (older->state == OLDER_AGREES)
		older->state = OLDER_DIFFERS;
	while (older->agreed) {
		struct agreed *agreed = older->agreed;

		older->agreed = agreed->next;
		agreed->next = reuse->to_copy;
		reuse->to_copy = agreed;
	}
}

/* Reads each piece from its hidden file if @hidden and it is there, or else from the older file. */
static int gather(struct nc_reuse *reuse, const struct nc_run *run, bool hidden,
		  struct nc_error *error)
{
	struct nc_piece piece = { .at = run->first };
	int most = FOUND_NOWHERE;

	for (uint8_t *to = run->data; nc_piece_next(reuse->manifest, &piece, run->bytes);
	     to += piece.bytes + run->gap) {
		int got = hidden ? nc_draft_recall(reuse->drafts, piece.at.entry, piece.at.offset,
						   to, piece.bytes, error)
				 : 0;
		int found = got ? FOUND_HIDDEN : FOUND_FINAL;

		if (got < 0)
			return got;
		if (!got && !read_older(reuse, &piece, to))
			return FOUND_NOWHERE;
		reuse->olders[piece.at.entry].found = found;
		most = MAX(most, found);
	}
	return most;
}

static int find_in_place(struct nc_reuse *reuse, const struct nc_run *run, struct nc_error *error)
{
	int found = FOUND_HIDDEN;

	for (int hidden = 1; hidden >= 0 && found == FOUND_HIDDEN; hidden--) {
		found = gather(reuse, run, hidden, error);
		if (found < 0)
			return found;
		if (found != FOUND_NOWHERE && run->verify(run))
			return NC_RECALL_WRITTEN;
	}
	return NC_RECALL_LACKS;
}

/* For a block that is part of a large file. */
static int find_anywhere(struct nc_reuse *reuse, const struct nc_run *run, struct nc_error *error)
{
	struct nc_block_place at = run->first;
	struct older *older = &reuse->olders[at.entry];
	int fd, found = reuse->finder.searching
				? 0
				: nc_draft_recall(reuse->drafts, at.entry, at.offset, run->data,
						  run->bytes, error);

	older->found = FOUND_HIDDEN;
	if (found < 0 || (found && run->verify(run)))
		return found < 0 ? found : NC_RECALL_WRITTEN;
	fd = open_older(reuse, at.entry);
	if (fd < 0)
		return NC_RECALL_LACKS;
	found = nc_block_finder_find(&reuse->finder, &(struct nc_older_content){ .fd = fd }, run);
	older->found = reuse->finder.shift ? FOUND_MOVED : FOUND_FINAL;
	return found;
}

static int find_zeros(struct nc_reuse *reuse, const struct nc_run *run)
{
	int fd = open_older(reuse, run->first.entry);

	reuse->olders[run->first.entry].found = FOUND_FINAL;
	return fd >= 0 && nc_file_has_zeros(fd, run->first.offset, run->bytes, reuse->buffer)
		       ? NC_RECALL_WRITTEN
		       : NC_RECALL_LACKS;
}

int nc_reuse_find(struct nc_reuse *reuse, const struct nc_run *run, struct nc_error *error)
{
	uint64_t size = reuse->manifest->entries[run->first.entry].size;
	int found;

	if (run->data == nc_zeros)
		found = find_zeros(reuse, run);
	else if (run->cut_bits && run->bytes < size)
		found = find_anywhere(reuse, run, error);
	else
		found = find_in_place(reuse, run, error);
	reuse->drafts->walk->monitor->steps++;
	/* Among several files, any one may be to blame. */
	if (found == NC_RECALL_LACKS && run->first.offset + run->bytes <= size)
		give_up_older(reuse, run->first.entry);
	return found;
}

static bool agrees_so_far(struct nc_reuse *reuse, uint32_t entry)
{
	return open_older(reuse, entry) >= 0 && reuse->olders[entry].state == OLDER_AGREES;
}

/* Whether the older file is still the one that was first seen, and untouched since. */
static bool is_unchanged(struct nc_reuse *reuse, uint32_t entry)
{
	struct stat status;

	return !fstat(open_older(reuse, entry), &status) &&
	       stamp_of(&status) == reuse->olders[entry].stamp;
}

static int leave_in_place(struct nc_reuse *reuse, uint32_t entry, struct nc_error *error)
{
	struct older *older = &reuse->olders[entry];

	free_agreed(older->agreed);
	older->agreed = NULL;
	return nc_output_accept_older(reuse->output, entry, open_older(reuse, entry), error);
}

/* A run of zeros has no @hash. */
static bool note_agreed(struct older *older, const struct nc_piece *piece, const uint8_t *hash)
{
	struct agreed *agreed = malloc(sizeof(*agreed));

	if (!agreed)
		return false;
	*agreed = (struct agreed){ .piece = *piece, .zeros = !hash, .next = older->agreed };
	if (hash)
		memcpy(agreed->hash.bytes, hash, NC_HASH_BYTES);
	older->agreed = agreed;
	older->agreed_bytes += piece->bytes;
	return true;
}

int nc_reuse_write(struct nc_reuse *reuse, const struct nc_piece *piece, const void *data,
		   const uint8_t *hash, bool recalled, struct nc_error *error)
{
	uint32_t entry = piece->at.entry;
	struct older *older = &reuse->olders[entry];
	enum found found = recalled ? older->found : FOUND_NOWHERE;

	if (agrees_so_far(reuse, entry) &&
	    (found == FOUND_FINAL || (data != nc_zeros && read_older(reuse, piece, reuse->buffer) &&
				      !memcmp(reuse->buffer, data, piece->bytes)))) {
		bool last =
			older->agreed_bytes + piece->bytes == reuse->manifest->entries[entry].size;

		if (last && is_unchanged(reuse, entry))
			return leave_in_place(reuse, entry, error);
		if (!last && note_agreed(older, piece, hash))
			return 0;
	}
	give_up_older(reuse, entry);
	return nc_output_write(reuse->output, entry, piece->at.offset,
			       found == FOUND_HIDDEN ? NULL : data, piece->bytes, error);
}

int nc_reuse_copy(struct nc_reuse *reuse, struct nc_error *error)
{
	const struct nc_piece *piece;
	struct agreed agreed;

	if (!reuse->to_copy)
		return 0;
	agreed = *reuse->to_copy;
	free(reuse->to_copy);
	reuse->to_copy = agreed.next;

	piece = &agreed.piece;
	if (agreed.zeros)
		return nc_output_write(reuse->output, piece->at.entry, piece->at.offset, nc_zeros,
				       piece->bytes, error)
			       ?: 1;
	if (!read_older(reuse, piece, reuse->buffer) ||
	    !nc_record_has_name(reuse->secret, &agreed.hash, reuse->buffer, piece->bytes))
		return nc_fail(error, ESTALE,
			       "%s changed while parts of it were being reused; try again",
			       nc_walk_path(reuse->drafts->walk,
					    &reuse->manifest->entries[piece->at.entry])
				       .text);
	return nc_output_write(reuse->output, piece->at.entry, piece->at.offset, reuse->buffer,
			       piece->bytes, error)
		       ?: 1;
}

int nc_reuse_finish(struct nc_reuse *reuse, struct nc_error *error)
{
	int err;

	while ((err = nc_reuse_copy(reuse, error)) > 0)
		;
	for (uint32_t i = 0; !err && i < reuse->manifest->count; i++) {
		const struct nc_entry *entry = &reuse->manifest->entries[i];

		if (entry->kind == NC_ENTRY_FILE && !entry->size && agrees_so_far(reuse, i))
			err = leave_in_place(reuse, i, error);
	}
	return err ?: nc_output_finish(reuse->output, error);
}
