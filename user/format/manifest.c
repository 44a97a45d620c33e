/* The listing's byte format (docs/reference/manifest.md), and the rules of a valid listing. */
#include "format/manifest.h"
#include "util/grow.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define HEADER_BYTES	5  /* version, count */
#define FIXED_BYTES	19 /* kind, mode, parent, seconds, nanoseconds */
#define SIZE_BYTES	8
#define MIN_ENTRY_BYTES (FIXED_BYTES + 2)

/* Flags in the byte of the kind. */
#define KIND_EXTENDED 0x80
#define KIND_PARTIAL  0x40

static const mode_t formats[] = {
	[NC_ENTRY_FILE] = S_IFREG,	   [NC_ENTRY_DIRECTORY] = S_IFDIR,
	[NC_ENTRY_SYMLINK] = S_IFLNK,	   [NC_ENTRY_FIFO] = S_IFIFO,
	[NC_ENTRY_SOCKET] = S_IFSOCK,	   [NC_ENTRY_CHARACTER_DEVICE] = S_IFCHR,
	[NC_ENTRY_BLOCK_DEVICE] = S_IFBLK,
};

mode_t nc_kind_format(enum nc_entry_kind kind)
{
	return formats[kind];
}

enum nc_entry_kind nc_kind_of_mode(mode_t mode)
{
	size_t kind = ARRAY_SIZE(formats) - 1;

	while (kind && formats[kind] != (mode & S_IFMT))
		kind--;
	return kind;
}

/* Reads past the end give zeros and set @overrun, so that an entry needs one check. */
struct cursor {
	const uint8_t *next;
	size_t left;
	bool overrun;
};

static const uint8_t *take(struct cursor *cursor, size_t bytes)
{
	const uint8_t *start = cursor->next;

	if (bytes > cursor->left) {
		cursor->overrun = true;
		return NULL;
	}
	cursor->next += bytes;
	cursor->left -= bytes;
	return start;
}

static uint64_t take_number(struct cursor *cursor, size_t bytes)
{
	const uint8_t *start = take(cursor, bytes);
	uint64_t number = 0;

	for (size_t i = 0; start && i < bytes; i++)
		number = number << 8 | start[i];
	return number;
}

static const char *take_text(struct cursor *cursor)
{
	const uint8_t *start = take(cursor, strnlen((const char *)cursor->next, cursor->left) + 1);

	return start ? (const char *)start : "";
}

static uint8_t *put_number(uint8_t *next, uint64_t number, size_t bytes)
{
	while (bytes--)
		*next++ = number >> 8 * bytes;
	return next;
}

static uint8_t *put_text(uint8_t *next, const char *text)
{
	return mempcpy(next, text, strlen(text) + 1);
}

/* Whether `first` or `device` follows the name. */
static bool has_number(const struct nc_entry *entry)
{
	return entry->kind == NC_ENTRY_HARD_LINK || nc_entry_is_device(entry);
}

static uint8_t version_for(const struct nc_entry *entry)
{
	return entry->kind > NC_ENTRY_SYMLINK || entry->partial || entry->extensions.data ? 2 : 1;
}

static struct nc_entry take_entry(struct cursor *cursor)
{
	uint8_t kind = take_number(cursor, 1);
	struct nc_entry entry = { .kind = kind & ~(KIND_EXTENDED | KIND_PARTIAL),
				  .partial = kind & KIND_PARTIAL };

	entry.mode = take_number(cursor, 2);
	entry.parent = take_number(cursor, 4);
	entry.mtime.tv_sec = (int64_t)take_number(cursor, 8);
	entry.mtime.tv_nsec = take_number(cursor, 4);
	entry.name = take_text(cursor);
	if (entry.kind == NC_ENTRY_FILE)
		entry.size = take_number(cursor, SIZE_BYTES);
	if (entry.kind == NC_ENTRY_SYMLINK)
		entry.target = take_text(cursor);
	if (has_number(&entry))
		entry.first = take_number(cursor, 4);
	if (kind & KIND_EXTENDED) {
		entry.extensions.bytes = take_number(cursor, 4);
		entry.extensions.data = take(cursor, entry.extensions.bytes);
	}
	return entry;
}

static void put_entry(uint8_t *next, const struct nc_entry *entry)
{
	*next++ = entry->kind | (entry->partial ? KIND_PARTIAL : 0) |
		  (entry->extensions.bytes ? KIND_EXTENDED : 0);
	next = put_number(next, entry->mode, 2);
	next = put_number(next, entry->parent, 4);
	next = put_number(next, entry->mtime.tv_sec, 8);
	next = put_number(next, entry->mtime.tv_nsec, 4);
	next = put_text(next, entry->name);
	if (entry->kind == NC_ENTRY_FILE)
		next = put_number(next, entry->size, SIZE_BYTES);
	if (entry->kind == NC_ENTRY_SYMLINK)
		next = put_text(next, entry->target);
	if (has_number(entry))
		next = put_number(next, entry->first, 4);
	if (entry->extensions.bytes)
		memcpy(put_number(next, entry->extensions.bytes, 4), entry->extensions.data,
		       entry->extensions.bytes);
}

static size_t entry_bytes(const struct nc_entry *entry)
{
	return FIXED_BYTES + strlen(entry->name) + 1 +
	       (entry->kind == NC_ENTRY_FILE ? SIZE_BYTES : 0) +
	       (entry->kind == NC_ENTRY_SYMLINK ? strlen(entry->target) + 1 : 0) +
	       (has_number(entry) ? 4 : 0) +
	       (entry->extensions.bytes ? 4 + (size_t)entry->extensions.bytes : 0);
}

static bool length_within(const char *text, size_t limit)
{
	return *text && strnlen(text, limit + 1) <= limit;
}

/* Returns what is wrong with @entry on its own, or NULL. */
static const char *field_fault(const struct nc_entry *entry)
{
	if (entry->kind < NC_ENTRY_FILE || entry->kind > NC_ENTRY_BLOCK_DEVICE)
		return "is of an unknown kind";
	if (entry->mode & ~ALLPERMS)
		return "has unknown mode bits";
	if ((uint64_t)entry->mtime.tv_nsec >= NC_SEC)
		return "has a time with over 999999999 nanoseconds";
	if (!length_within(entry->name, NC_MANIFEST_MAX_NAME))
		return "has a name that is not 1 to 255 bytes long";
	if (strchr(entry->name, '/'))
		return "has a '/' in its name";
	if (strcmp(entry->name, ".") == 0 || strcmp(entry->name, "..") == 0)
		return "is named \".\" or \"..\"";
	if (entry->kind == NC_ENTRY_SYMLINK &&
	    !length_within(entry->target, NC_MANIFEST_MAX_TARGET))
		return "has a symlink target that is not 1 to 4095 bytes long";
	return NULL;
}

/* The same for what version 2 adds. */
static const char *extension_fault(const struct nc_manifest *manifest, const struct nc_entry *entry)
{
	bool directory = entry->kind == NC_ENTRY_DIRECTORY;
	const char *fault =
		nc_extensions_fault(entry->extensions, directory && entry->parent == NC_NO_PARENT);
	const struct nc_entry *first;

	if (fault)
		return fault;
	if (entry->extensions.data && !entry->extensions.bytes)
		return "has an empty list of extensions";
	if (entry->partial && !directory)
		return "is marked as partial, but is not a directory";
	if (nc_entry_is_special(entry) && !nc_entry_is_archived(entry))
		return "is a special file with no owner";
	if (entry->kind != NC_ENTRY_HARD_LINK)
		return NULL;

	first = entry->first < manifest->count ? &manifest->entries[entry->first] : NULL;
	if (!first || first->kind == NC_ENTRY_DIRECTORY || first->kind == NC_ENTRY_HARD_LINK)
		return "is a hard link to no earlier file";
	if (entry->extensions.bytes || entry->mode != first->mode ||
	    entry->mtime.tv_sec != first->mtime.tv_sec ||
	    entry->mtime.tv_nsec != first->mtime.tv_nsec)
		return "is a hard link with attributes of its own";
	return NULL;
}

/*
 * Returns why @entry cannot follow the last entry, which is at *@depth; or NULL, with its own
 * depth. Climbing from the last entry to the parent passes the previous sibling. No entry is
 * climbed over twice, so a whole listing takes linear time.
 */
static const char *order_fault(const struct nc_manifest *manifest, const struct nc_entry *entry,
			       uint32_t *depth)
{
	uint32_t above = manifest->count ? manifest->count - 1 : NC_NO_PARENT;
	const struct nc_entry *sibling = NULL;
	int order;

	if (entry->parent != NC_NO_PARENT &&
	    (entry->parent >= manifest->count ||
	     manifest->entries[entry->parent].kind != NC_ENTRY_DIRECTORY))
		return "has a parent that is not an earlier directory";

	for (++*depth; above != entry->parent; --*depth) {
		if (above == NC_NO_PARENT)
			return "is out of order: it is apart from the rest of its directory";
		sibling = &manifest->entries[above];
		above = sibling->parent;
	}
	order = sibling ? strcmp(sibling->name, entry->name) : -1;
	if (order == 0)
		return "is a duplicate: its directory has that name already";
	return order > 0 ? "is out of order: the names in a directory must ascend" : NULL;
}

static int over_limit(struct nc_error *error, unsigned long long limit, const char *what)
{
	return nc_fail(error, E2BIG, "the listing has more than %llu %s; send it in parts", limit,
		       what);
}

static int check_size(uint64_t count, uint64_t bytes, struct nc_error *error)
{
	if (count > NC_MANIFEST_MAX_ENTRIES)
		return over_limit(error, NC_MANIFEST_MAX_ENTRIES, "entries");
	if (bytes > NC_MANIFEST_MAX_BYTES)
		return over_limit(error, NC_MANIFEST_MAX_BYTES >> 20,
				  "MiB of names and attributes");
	return 0;
}

/* Checks the entry at @cursor and appends it to the index. A failure changes nothing. */
static int index_entry(struct nc_manifest *manifest, struct cursor *cursor, uint32_t *last_depth,
		       struct nc_error *error)
{
	struct nc_entry entry = take_entry(cursor);
	const char *fault = cursor->overrun ? "is truncated" : field_fault(&entry);
	uint32_t depth = *last_depth;

	if (!fault)
		fault = extension_fault(manifest, &entry) ?: order_fault(manifest, &entry, &depth);
	if (fault)
		return nc_fail(error, EBADMSG, "entry %u of the listing (\"%.255s\") %s",
			       manifest->count, entry.name, fault);
	if (depth > NC_MANIFEST_MAX_DEPTH)
		return over_limit(error, NC_MANIFEST_MAX_DEPTH, "levels");
	if (entry.size > NC_MANIFEST_MAX_CONTENT - manifest->content_bytes)
		return over_limit(error, NC_MANIFEST_MAX_CONTENT >> 40, "TiB of content");

	manifest->entries[manifest->count++] = entry;
	manifest->files += entry.kind == NC_ENTRY_FILE;
	manifest->content_bytes += entry.size;
	*last_depth = depth;
	return 0;
}

static int out_of_memory(struct nc_error *error)
{
	nc_fail(error, ENOMEM, "out of memory for the listing");
	return -ENOMEM; /* written out, so that static analysis sees that it is not 0 */
}

static int index_listing(struct nc_manifest *manifest, struct nc_error *error)
{
	struct cursor cursor = { .next = manifest->encoded, .left = manifest->encoded_bytes };
	uint32_t version = take_number(&cursor, 1);
	uint32_t count = take_number(&cursor, 4);
	uint32_t depth = 0, needed = 1;
	int err;

	if (manifest->encoded_bytes && (!version || version > NC_MANIFEST_VERSION))
		return nc_fail(
			error, EPROTONOSUPPORT,
			"the listing has version %u, not 1 to %u; run the same release at both ends",
			version, NC_MANIFEST_VERSION);
	if (cursor.overrun)
		return nc_fail(error, EBADMSG, "the listing's header is truncated");
	err = check_size(count, manifest->encoded_bytes, error);
	if (err)
		return err;
	if (!count)
		return nc_fail(error, EBADMSG, "the listing has no entries");
	if (count > cursor.left / MIN_ENTRY_BYTES)
		return nc_fail(error, EBADMSG, "the listing is truncated: %u entries in %zu bytes",
			       count, cursor.left);

	manifest->entries = calloc(count, sizeof(*manifest->entries));
	if (!manifest->entries)
		return out_of_memory(error);
	while (!err && manifest->count < count)
		err = index_entry(manifest, &cursor, &depth, error);
	if (err)
		return err;
	if (cursor.left)
		return nc_fail(error, EBADMSG, "the listing has %zu trailing bytes", cursor.left);
	for (uint32_t i = 0; i < count; i++)
		needed = MAX(needed, version_for(&manifest->entries[i]));
	if (version != needed)
		return nc_fail(error, EBADMSG,
			       "the listing has version %u, but its entries call for version %u",
			       version, needed);
	return 0;
}

int nc_manifest_decode(struct nc_manifest *manifest, uint8_t *encoded, size_t bytes,
		       struct nc_error *error)
{
	int err;

	*manifest = (struct nc_manifest){ .encoded = encoded, .encoded_bytes = bytes };
	err = index_listing(manifest, error);
	if (err)
		nc_manifest_free(manifest);
	return err;
}

void nc_manifest_free(struct nc_manifest *manifest)
{
	free(manifest->entries);
	free(manifest->encoded);
	*manifest = (struct nc_manifest){ 0 };
}

const struct nc_entry *nc_manifest_first_child(const struct nc_manifest *manifest, uint32_t parent)
{
	uint32_t index = parent == NC_NO_PARENT ? 0 : parent + 1;

	return index < manifest->count && manifest->entries[index].parent == parent
		       ? &manifest->entries[index]
		       : NULL;
}

/* What lies between is below @entry. */
const struct nc_entry *nc_manifest_next_sibling(const struct nc_manifest *manifest,
						const struct nc_entry *entry)
{
	uint32_t index = entry - manifest->entries;

	for (uint32_t i = index + 1; i < manifest->count; i++) {
		const struct nc_entry *next = &manifest->entries[i];

		if (next->parent == NC_NO_PARENT || next->parent < index)
			return next->parent == entry->parent ? next : NULL;
	}
	return NULL;
}

char *nc_manifest_path(const struct nc_manifest *manifest, const struct nc_entry *entry)
{
	size_t end = strlen(entry->name) + 1;
	char *path;

	for (uint32_t i = entry->parent; i != NC_NO_PARENT; i = manifest->entries[i].parent)
		end += strlen(manifest->entries[i].name) + 1;
	path = malloc(end);
	for (char after = '\0'; path; after = '/', entry = &manifest->entries[entry->parent]) {
		size_t length = strlen(entry->name);

		path[--end] = after;
		end -= length;
		memcpy(path + end, entry->name, length);
		if (entry->parent == NC_NO_PARENT)
			break;
	}
	return path;
}

/* Points the entries at their names again, after the encoded bytes have moved. */
static void repoint(struct nc_manifest *manifest)
{
	struct cursor cursor = { .next = manifest->encoded, .left = manifest->encoded_bytes };

	take(&cursor, HEADER_BYTES);
	for (uint32_t i = 0; i < manifest->count; i++)
		manifest->entries[i] = take_entry(&cursor);
}

static int make_room(struct nc_builder *builder, size_t bytes, struct nc_error *error)
{
	struct nc_manifest *manifest = &builder->manifest;
	size_t byte_room = builder->byte_room;
	void *array;

	array = nc_grow(manifest->entries, &builder->entry_room, manifest->count + 1,
			sizeof(*manifest->entries));
	if (!array)
		return out_of_memory(error);
	manifest->entries = array;

	array = nc_grow(manifest->encoded, &builder->byte_room, bytes, 1);
	if (!array)
		return out_of_memory(error);
	manifest->encoded = array;
	if (builder->byte_room != byte_room)
		repoint(manifest);
	return 0;
}

int nc_builder_add(struct nc_builder *builder, const struct nc_entry *entry, struct nc_error *error)
{
	struct nc_manifest *manifest = &builder->manifest;
	size_t start = MAX(manifest->encoded_bytes, HEADER_BYTES);
	size_t end = start + entry_bytes(entry);
	uint8_t version = manifest->count ? manifest->encoded[0] : 1;
	struct cursor cursor;
	int err;

	err = check_size(manifest->count + 1, end, error) ?: make_room(builder, end, error);
	if (err)
		return err;

	/* Reading back what was written holds a sender to the rules of its receivers. */
	put_entry(manifest->encoded + start, entry);
	cursor = (struct cursor){ .next = manifest->encoded + start, .left = end - start };
	err = index_entry(manifest, &cursor, &builder->depth, error);
	if (err)
		return err;

	version = MAX(version, version_for(&manifest->entries[manifest->count - 1]));
	put_number(put_number(manifest->encoded, version, 1), manifest->count, 4);
	manifest->encoded_bytes = end;
	return manifest->count - 1;
}
