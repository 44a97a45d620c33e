#include "names/version_log.h"

#include <endian.h>
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "format/block.h"
#include "names/binary_tree.h"
#include "nearcast/wire.h"
#include "util/io.h"

#define NEW_FILE      NC_VERSION_LOG_FILE ".new"
#define SPARE_ENTRIES 4096 /* beyond twice those that count, before the file is written anew */

/* Also its form in the file. */
struct version_entry {
	struct nc_block_id id; /* first: the index compares it. The hash of a signer and a key */
	__be64 version;
	uint8_t check[8]; /* the start of the hash of the fields above */
};

static struct nc_block_id id_of(const char *key, const struct nc_public_key *signer)
{
	uint8_t bytes[sizeof(*signer) + NC_GROUP_BYTES];
	uint8_t *end =
		mempcpy(mempcpy(bytes, signer, sizeof(*signer)), key, strnlen(key, NC_GROUP_BYTES));
	struct nc_block_id id = {};

	nc_block_name(&id, bytes, end - bytes);
	return id;
}

static struct version_entry make_entry(const struct nc_block_id *id, __be64 version)
{
	struct version_entry entry = { .id = *id, .version = version };
	struct nc_block_id hash = {};

	nc_block_name(&hash, &entry, offsetof(struct version_entry, check));
	memcpy(entry.check, hash.bytes, sizeof(entry.check));
	return entry;
}

/* Returns whether it was news, and there was memory for it. */
static bool take(struct nc_version_log *versions, const struct version_entry *entry)
{
	struct version_entry *known = nc_bst_find(&versions->index, entry, nc_block_compare);

	if (known && be64toh(known->version) >= be64toh(entry->version))
		return false;
	if (known) {
		*known = *entry;
		return true;
	}
	known = nc_bst_add(&versions->index, entry, sizeof(*entry), sizeof(*entry),
			   nc_block_compare);
	versions->count += !!known;
	return known;
}

static int read_entries(struct nc_version_log *versions)
{
	struct version_entry entries[256];
	size_t damaged = 0;
	ssize_t bytes;

	/* An entry that a crash has cut short is written over. */
	while ((bytes = pread(versions->fd, entries, sizeof(entries),
			      versions->file_entries * sizeof(*entries))) >=
	       (ssize_t)sizeof(*entries)) {
		for (size_t i = 0; i < bytes / sizeof(*entries); i++, versions->file_entries++) {
			struct version_entry right = make_entry(&entries[i].id, entries[i].version);

			if (memcmp(&right, &entries[i], sizeof(right)) != 0)
				damaged++;
			else
				take(versions, &right);
		}
	}
	if (damaged)
		versions->log("%s/%s: %zu damaged entries are left out", versions->folder,
			      NC_VERSION_LOG_FILE, damaged);
	return bytes < 0 ? -1 : 0;
}

int nc_version_log_open(struct nc_version_log *versions, struct nc_error *error)
{
	int folder, err = 0;

	versions->loaded = true;
	if (!versions->folder)
		return 0;
	folder = nc_open_private_folder(versions->folder);
	versions->fd = folder < 0 ? -1
				  : openat(folder, NC_VERSION_LOG_FILE,
					   O_RDWR | O_CREAT | NC_OPEN_WARILY, 0600);
	versions->has_file = versions->fd >= 0;
	if (!versions->has_file || read_entries(versions))
		err = nc_fail_errno(error, "store_dir: `publishers` needs the file %s/%s",
				    versions->folder, NC_VERSION_LOG_FILE);
	if (folder >= 0)
		close(folder);
	return err;
}

void nc_version_log_close(struct nc_version_log *versions)
{
	if (versions->has_file)
		close(versions->fd);
	tdestroy(versions->index, free);
	*versions = (struct nc_version_log){ .folder = versions->folder, .log = versions->log };
}

static void load(struct nc_version_log *versions)
{
	struct nc_error error;

	if (!versions->loaded && nc_version_log_open(versions, &error))
		versions->log("%s", error.text);
}

uint64_t nc_version_log_find(struct nc_version_log *versions, const char *key,
			     const struct nc_public_key *signer)
{
	struct nc_block_id id = id_of(key, signer);
	const struct version_entry *entry;

	load(versions);
	entry = nc_bst_find(&versions->index, &id, nc_block_compare);
	return entry ? be64toh(entry->version) : 0;
}

static void copy_entry(const void *node, VISIT order, void *end)
{
	if (order == postorder || order == leaf)
		*(*(struct version_entry **)end)++ = **(struct version_entry *const *)node;
}

/* Replaces the file with one that has only the entries that count. */
static int rewrite(struct nc_version_log *versions)
{
	struct version_entry *entries = calloc(versions->count, sizeof(*entries)), *end = entries;
	int folder = entries ? nc_open_private_folder(versions->folder) : -1;
	int fd = folder < 0 ? -1
			    : openat(folder, NEW_FILE, O_RDWR | O_CREAT | O_TRUNC | NC_OPEN_WARILY,
				     0600);
	int err = 0;

	if (fd >= 0)
		twalk_r(versions->index, copy_entry, &end);
	if (fd < 0 || nc_write_at(fd, 0, entries, versions->count * sizeof(*entries)) ||
	    fdatasync(fd) || renameat(folder, NEW_FILE, folder, NC_VERSION_LOG_FILE)) {
		err = errno;
		if (fd >= 0)
			close(fd);
	} else {
		close(versions->fd);
		versions->fd = fd;
		versions->file_entries = versions->count;
	}
	if (folder >= 0)
		close(folder);
	free(entries);
	return err;
}

static int append(struct nc_version_log *versions, const struct version_entry *entry)
{
	if (nc_write_at(versions->fd, versions->file_entries * sizeof(*entry), entry,
			sizeof(*entry)))
		return errno;
	versions->file_entries++;
	return 0;
}

void nc_version_log_raise(struct nc_version_log *versions, const char *key,
			  const struct nc_public_key *signer, uint64_t version)
{
	struct nc_block_id id = id_of(key, signer);
	struct version_entry entry = make_entry(&id, htobe64(version));
	int err;

	load(versions);
	if (!take(versions, &entry) || !versions->has_file)
		return;
	/* After a failure the file lacks entries. */
	err = versions->failing || versions->file_entries > 2 * versions->count + SPARE_ENTRIES
		      ? rewrite(versions)
		      : append(versions, &entry);
	if (err && !versions->failing)
		versions->log("%s/%s: %s; a restart now would forget the latest versions",
			      versions->folder, NC_VERSION_LOG_FILE, strerror(err));
	versions->failing = err;
}
