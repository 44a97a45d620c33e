#include "format/manifest.h"
#include "unit/scratch.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define TOP NC_NO_PARENT

/* The example of docs/reference/manifest.md, without the literal's last NUL. */
static const char example[] = "\x01\0\0\0\x03"
			      "\x02\x01\xed\xff\xff\xff\xff"
			      "\0\0\0\0\x65\x53\xf1\0\0\0\0\0"
			      "d\0"
			      "\x01\x01\xa4\0\0\0\0"
			      "\xff\xff\xff\xff\xff\xff\xff\xff\x1d\xcd\x65\0"
			      "f\0\0\0\0\x01\0\0\0\x05"
			      "\x03\x01\xff\0\0\0\0"
			      "\0\0\0\0\0\0\0\0\0\0\0\0"
			      "l\0f\0";
#define EXAMPLE_BYTES (sizeof(example) - 1)

static struct nc_error error;
static struct nc_manifest decoded;

/* An encoder that checks nothing, as a hostile sender's would. */
static struct {
	uint8_t bytes[65536];
	size_t length;
	uint32_t count;
} raw;

static void put(size_t at, uint64_t number, size_t bytes)
{
	for (size_t i = bytes; i--; number >>= 8)
		raw.bytes[at + i] = number;
	raw.length = MAX(raw.length, at + bytes);
}

static void put_text(const char *text)
{
	do
		put(raw.length, *text, 1);
	while (*text++);
}

static void start(void)
{
	raw.length = raw.count = 0;
	put(0, 1, 1);
	put(1, 0, 4);
}

static void add(struct nc_entry entry)
{
	put(1, ++raw.count, 4);
	put(raw.length, entry.kind, 1);
	put(raw.length, entry.mode, 2);
	put(raw.length, entry.parent, 4);
	put(raw.length, entry.mtime.tv_sec, 8);
	put(raw.length, entry.mtime.tv_nsec, 4);
	put_text(entry.name);
	if (entry.kind == NC_ENTRY_FILE)
		put(raw.length, entry.size, 8);
	if (entry.kind == NC_ENTRY_SYMLINK)
		put_text(entry.target);
}

static struct nc_entry directory(uint32_t parent, const char *name)
{
	return (struct nc_entry){ .kind = NC_ENTRY_DIRECTORY, .parent = parent, .name = name };
}

static struct nc_entry file(uint32_t parent, const char *name, uint64_t size)
{
	return (struct nc_entry){
		.kind = NC_ENTRY_FILE, .parent = parent, .name = name, .size = size
	};
}

static struct nc_entry link_to(const char *target)
{
	return (struct nc_entry){
		.kind = NC_ENTRY_SYMLINK, .parent = TOP, .name = "l", .target = target
	};
}

/* The copy has no spare byte, so that a sanitizer sees any read past the end. */
static int decode(const void *bytes, size_t length)
{
	uint8_t *copy = malloc(MAX(length, 1));

	REQUIRE(copy);
	memcpy(copy, bytes, length);
	nc_manifest_free(&decoded);
	return nc_manifest_decode(&decoded, copy, length, &error);
}

static bool accepted(void)
{
	return decode(raw.bytes, raw.length) == 0 && decoded.count == raw.count;
}

static bool refused(int code, const char *text)
{
	return scratch_failed(decode(raw.bytes, raw.length), &error, code, text) && !decoded.count;
}

static void list(const struct nc_entry *entries, size_t count)
{
	start();
	for (size_t i = 0; i < count; i++)
		add(entries[i]);
}

#define LIST(...) \
	list((struct nc_entry[]){ __VA_ARGS__ }, ARRAY_SIZE(((struct nc_entry[]){ __VA_ARGS__ })))

/* Whether the builder turns the decoded entries back into the same bytes. */
static bool rebuilds(void)
{
	struct nc_builder builder = { 0 };
	bool same = true;

	for (uint32_t i = 0; i < decoded.count; i++)
		same &= nc_builder_add(&builder, &decoded.entries[i], &error) == (int)i;
	same = same && builder.manifest.encoded &&
	       builder.manifest.encoded_bytes == decoded.encoded_bytes &&
	       memcmp(builder.manifest.encoded, decoded.encoded, decoded.encoded_bytes) == 0;
	for (uint32_t i = 0; same && i < decoded.count; i++)
		same = strcmp(builder.manifest.entries[i].name, decoded.entries[i].name) == 0;
	nc_manifest_free(&builder.manifest);
	return same;
}

TEST(documented_example_decodes_and_encodes)
{
	const struct nc_entry *entries;

	REQUIRE(decode(example, EXAMPLE_BYTES) == 0 && decoded.count == 3);
	entries = decoded.entries;
	CU_ASSERT(decoded.files == 1 && decoded.content_bytes == (1ULL << 32) + 5);
	CU_ASSERT(entries[0].kind == NC_ENTRY_DIRECTORY && entries[0].parent == TOP);
	CU_ASSERT(entries[0].mode == 0755 && entries[0].mtime.tv_sec == 1700000000);
	CU_ASSERT(strcmp(entries[1].name, "f") == 0 && entries[1].parent == 0);
	CU_ASSERT(entries[1].mtime.tv_sec == -1 && entries[1].mtime.tv_nsec == 500000000);
	CU_ASSERT(entries[2].kind == NC_ENTRY_SYMLINK && strcmp(entries[2].target, "f") == 0);
	CU_ASSERT(rebuilds());
}

TEST(any_legal_name_is_accepted_in_unsigned_byte_order)
{
	LIST(file(TOP, "\n", 0), file(TOP, "-rf", 0), file(TOP, "...", 0), file(TOP, "A", 0),
	     file(TOP, "a", 0), file(TOP, scratch_repeat('a', 255), 0), file(TOP, "\xff\xfe", 0));
	CU_ASSERT(accepted() && rebuilds());
}

TEST(names_that_could_leave_the_folder_are_refused)
{
	const char *const cases[][2] = {
		{ "..", "is named" }, { ".", "is named" }, { "/etc", "'/'" },
		{ "a/../..", "'/'" }, { "", "1 to 255" },  { scratch_repeat('a', 256), "1 to 255" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		LIST(file(TOP, cases[i][0], 0));
		CU_ASSERT(refused(EBADMSG, cases[i][1]));
	}
}

TEST(parent_must_be_an_earlier_directory)
{
	LIST(link_to("/etc"), file(0, "passwd", 1));
	CU_ASSERT(refused(EBADMSG, "entry 1 of the listing (\"passwd\") has a parent"));
	LIST(file(TOP, "f", 1), file(0, "g", 1));
	CU_ASSERT(refused(EBADMSG, "parent"));
	LIST(directory(0, "itself"));
	CU_ASSERT(refused(EBADMSG, "parent"));
	LIST(file(1, "f", 1), directory(TOP, "later"));
	CU_ASSERT(refused(EBADMSG, "parent"));
}

TEST(duplicates_are_refused_wherever_they_hide)
{
	LIST(link_to("/etc"), directory(TOP, "l"));
	CU_ASSERT(refused(EBADMSG, "duplicate"));
	LIST(directory(TOP, "a"), directory(0, "b"), file(1, "c", 0), file(TOP, "a", 0));
	CU_ASSERT(refused(EBADMSG, "duplicate"));
	LIST(file(TOP, "a", 0), file(TOP, "b", 0), file(TOP, "a", 0));
	CU_ASSERT(refused(EBADMSG, "must ascend"));
	LIST(directory(TOP, "a"), file(0, "x", 0), directory(TOP, "b"), file(0, "x", 0));
	CU_ASSERT(refused(EBADMSG, "apart from"));
	LIST(directory(TOP, "a"), file(0, "a", 0), directory(TOP, "b"), file(2, "a", 0));
	CU_ASSERT(accepted());
}

TEST(symlink_targets_have_1_to_4095_bytes)
{
	LIST(link_to(scratch_repeat('t', 4095)));
	CU_ASSERT(accepted());
	LIST(link_to(scratch_repeat('t', 4096)));
	CU_ASSERT(refused(EBADMSG, "target"));
	LIST(link_to(""));
	CU_ASSERT(refused(EBADMSG, "target"));
}

TEST(bad_fields_are_named)
{
	LIST({ .kind = 9, .parent = TOP, .name = "x" });
	CU_ASSERT(refused(EBADMSG, "unknown kind"));
	LIST({ .kind = NC_ENTRY_FILE, .parent = TOP, .name = "x", .mode = 010000 });
	CU_ASSERT(refused(EBADMSG, "mode"));
	LIST({ .kind = NC_ENTRY_FILE, .parent = TOP, .name = "x", .mtime.tv_nsec = NC_SEC });
	CU_ASSERT(refused(EBADMSG, "nanoseconds"));
	put(0, 3, 1);
	CU_ASSERT(refused(EPROTONOSUPPORT, "version 3"));
	start();
	CU_ASSERT(refused(EBADMSG, "no entries"));
}

/* The example of version 2 in docs/reference/manifest.md. */
static const char archived[] = "\x02\0\0\0\x02"
			       "\x85\x01\xa4\xff\xff\xff\xff\0\0\0\0\0\0\0\0\0\0\0\0p\0"
			       "\0\0\0\x1d"
			       "\x01\0\0\0\x08\0\0\x03\xe8\0\0\0\x64"
			       "\x02\0\0\0\x0btrusted.k\0v"
			       "\x04\x01\xa4\xff\xff\xff\xff\0\0\0\0\0\0\0\0\0\0\0\0q\0"
			       "\0\0\0\0";

static void start_archived(void)
{
	raw.length = sizeof(archived) - 1;
	raw.count = 2;
	memcpy(raw.bytes, archived, raw.length);
}

TEST(documented_example_of_version_2_decodes_and_encodes)
{
	struct nc_extensions rest;
	struct nc_owner owner;
	struct nc_xattr xattr;

	start_archived();
	REQUIRE(accepted());
	rest = decoded.entries[0].extensions;
	CU_ASSERT(nc_extensions_owner(rest, &owner) && owner.user == 1000 && owner.group == 100);
	CU_ASSERT(nc_extensions_next_xattr(&rest, &xattr) && !strcmp(xattr.name, "trusted.k") &&
		  xattr.bytes == 1);
	CU_ASSERT(nc_manifest_inode(&decoded, &decoded.entries[1])->kind == NC_ENTRY_FIFO);
	CU_ASSERT(rebuilds());
	for (size_t length = 1; length < raw.length; length++)
		CU_ASSERT(decode(raw.bytes, length) == -EBADMSG);
}

TEST(faults_of_version_2_are_named)
{
	static const struct {
		size_t at, bytes;
		uint32_t value;
		const char *text;
	} faults[] = {
		{ 0, 1, 1, "call for version 2" },
		{ 5, 1, 0xc5, "partial" },
		{ 26, 4, 0, "empty list" },
		{ 26, 4, 28, "truncated extension" },
		{ 30, 1, 3, "not a top-level directory" },
		{ 30, 1, 128, "out of order" },
		{ 35, 4, UINT32_MAX, "malformed owner" },
		{ 43, 1, 1, "malformed owner" },
		{ 43, 1, 127, "unknown extension" },
		{ 48, 1, 'x', "malformed extended attribute" },
		{ 57, 1, 'x', "malformed extended attribute" },
		{ 60, 2, 04755, "attributes of its own" },
		{ 80, 4, 1, "no earlier file" },
		{ 5, 1, 0x82, "no earlier file" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		start_archived();
		put(faults[i].at, faults[i].value, faults[i].bytes);
		CU_ASSERT(refused(EBADMSG, faults[i].text));
	}
	start_archived();
	put(43, 128, 1);
	CU_ASSERT(accepted() && rebuilds());
	LIST({ .kind = NC_ENTRY_FIFO, .parent = TOP, .name = "x" });
	CU_ASSERT(refused(EBADMSG, "no owner"));
	LIST(file(TOP, "plain", 1));
	put(0, 2, 1);
	CU_ASSERT(refused(EBADMSG, "call for version 1"));
}

TEST(every_truncation_and_a_trailing_byte_are_refused)
{
	for (size_t bytes = 0; bytes < EXAMPLE_BYTES; bytes++)
		CU_ASSERT(scratch_failed(decode(example, bytes), &error, EBADMSG, "truncated"));
	CU_ASSERT(scratch_failed(decode(example, EXAMPLE_BYTES + 1), &error, EBADMSG, "trailing"));
}

TEST(counts_and_lengths_are_refused_from_the_header)
{
	uint8_t *huge = calloc(1, NC_MANIFEST_MAX_BYTES + 1);

	LIST(file(TOP, "f", 0));
	put(1, NC_MANIFEST_MAX_ENTRIES + 1, 4);
	CU_ASSERT(refused(E2BIG, "entries"));
	put(1, NC_MANIFEST_MAX_ENTRIES, 4);
	CU_ASSERT(refused(EBADMSG, "16777216 entries in 29 bytes"));

	REQUIRE(huge);
	memcpy(huge, example, EXAMPLE_BYTES);
	CU_ASSERT(scratch_failed(
		nc_manifest_decode(&decoded, huge, NC_MANIFEST_MAX_BYTES + 1, &error), &error,
		E2BIG, "1024 MiB"));
}

TEST(content_is_limited_without_overflow)
{
	LIST(file(TOP, "a", NC_MANIFEST_MAX_CONTENT - 1), file(TOP, "b", 1));
	CU_ASSERT(accepted());
	add(file(TOP, "c", 1));
	CU_ASSERT(refused(E2BIG, "16 TiB"));
	LIST(file(TOP, "a", 1), file(TOP, "b", UINT64_MAX));
	CU_ASSERT(refused(E2BIG, "16 TiB"));
}

TEST(depth_is_limited)
{
	LIST(directory(TOP, "a"), directory(0, "a"), directory(TOP, "b"));
	for (int depth = 2; depth <= NC_MANIFEST_MAX_DEPTH; depth++)
		add(directory(raw.count - 1, "d"));
	CU_ASSERT(accepted() && rebuilds());
	add(file(raw.count - 1, "f", 0));
	CU_ASSERT(refused(E2BIG, "2048 levels"));
}

TEST(builder_is_unchanged_by_an_entry_it_refuses)
{
	struct nc_entry first = file(TOP, "b", 1), early = file(TOP, "a", 2),
			next = file(TOP, "c", 4);
	struct nc_builder builder = { 0 };

	CU_ASSERT(nc_builder_add(&builder, &first, &error) == 0);
	CU_ASSERT(
		scratch_failed(nc_builder_add(&builder, &early, &error), &error, EBADMSG, "order"));
	CU_ASSERT(nc_builder_add(&builder, &next, &error) == 1);
	CU_ASSERT(decode(builder.manifest.encoded, builder.manifest.encoded_bytes) == 0);
	CU_ASSERT(decoded.content_bytes == 5 && builder.manifest.content_bytes == 5);
	nc_manifest_free(&builder.manifest);
}

/* The rules that keep a receiver in its folder, checked the slow and obvious way. */
static bool is_safe(void)
{
	for (uint32_t i = 0; i < decoded.count; i++) {
		const struct nc_entry *entry = &decoded.entries[i];

		if (!*entry->name || strchr(entry->name, '/') || strcmp(entry->name, ".") == 0 ||
		    strcmp(entry->name, "..") == 0)
			return false;
		if (entry->parent != TOP &&
		    (entry->parent >= i ||
		     decoded.entries[entry->parent].kind != NC_ENTRY_DIRECTORY))
			return false;
		for (uint32_t j = 0; j < i; j++)
			if (decoded.entries[j].parent == entry->parent &&
			    strcmp(decoded.entries[j].name, entry->name) == 0)
				return false;
	}
	return true;
}

TEST(mutated_listings_are_refused_or_safe)
{
	static const uint8_t telling[] = { 0, 1, 2, 3, '.', '/', 'a', 'b', 'l', 0xff };
	unsigned short seed[3] = { 1, 2, 3 };
	const int rounds = 200000;
	int survivors = 0;

	for (int round = 0; round < rounds; round++) {
		LIST(directory(TOP, "a"), file(0, ".a", 9), directory(0, "a"), file(2, "a", 1),
		     file(0, "b", 0), directory(TOP, "b"), link_to("a/b"), file(TOP, "m", 7));
		for (long edits = 1 + nrand48(seed) % 3; edits; edits--) {
			size_t at = nrand48(seed) % raw.length;
			long choice = nrand48(seed) % 16;

			if (choice < (long)ARRAY_SIZE(telling))
				raw.bytes[at] = telling[choice];
			else if (choice == 15)
				memmove(raw.bytes + at, raw.bytes + at + 1, --raw.length - at);
			else
				raw.bytes[at] = nrand48(seed);
		}
		if (decode(raw.bytes, raw.length) == 0) {
			REQUIRE(is_safe() && rebuilds());
			survivors++;
		}
	}
	CU_ASSERT(survivors > rounds / 20 && survivors < rounds / 2);
}
