/* What describes a tree: listings, roots, tables, segments, and a receiver's journal and claim. */
#include "fuzz/fuzz.h"

#include "files/rules.h"
#include "files/sink/assembly.h"
#include "files/sink/output.h"
#include "format/root.h"
#include "format/cut.h"
#include "format/zeros.h"
#include "transport/recv/delivery.h"
#include "util/io.h"

#include <poll.h>

#define TRANSFER   1
#define CLAIM	   "out/.nc-70a04d067f02488f" /* of the group "g" */
#define MOST_BYTES (1ULL << 32)		      /* laying out more takes long, and shows no more */

static const char content[] = "some bytes";
static struct nc_error error;
static struct nc_monitor monitor;

/* The tree of all seeds. Its one file with content is the last entry. */
static struct nc_manifest small_tree(void)
{
	static const struct nc_entry entries[] = {
		{ "d", .parent = NC_NO_PARENT, .mode = 0755, .kind = NC_ENTRY_DIRECTORY },
		{ "empty", .mode = 0600, .kind = NC_ENTRY_FILE },
		{ "link", "text", .mode = 0777, .kind = NC_ENTRY_SYMLINK },
		{ "text", .size = sizeof(content), .mode = 0644, .kind = NC_ENTRY_FILE },
	};
	struct nc_builder builder = {};

	for (size_t i = 0; i < ARRAY_SIZE(entries); i++)
		MUST(nc_builder_add(&builder, &entries[i], &error) >= 0);
	return builder.manifest;
}

/* All that version 2 adds. Its names are those of small_tree(), but their kinds are not. */
static struct nc_manifest archived_tree(void)
{
	struct nc_entry entries[] = {
		{ "d", .parent = NC_NO_PARENT, .mode = 0755, .kind = NC_ENTRY_DIRECTORY },
		{ "empty", .mode = 0755, .kind = NC_ENTRY_DIRECTORY, .partial = true },
		{ "device", .parent = 1, .kind = NC_ENTRY_CHARACTER_DEVICE, .device = 1 },
		{ "file", .parent = 1, .size = 3, .mode = 04755, .kind = NC_ENTRY_FILE },
		{ "link", .mode = 04755, .kind = NC_ENTRY_HARD_LINK, .first = 3 },
		{ "text", .mode = 0644, .kind = NC_ENTRY_FIFO },
	};
	struct nc_extension_builder extensions = {};
	struct nc_builder builder = {};

	for (size_t i = 0; i < ARRAY_SIZE(entries); i++) {
		extensions.bytes = 0;
		if (entries[i].kind != NC_ENTRY_HARD_LINK)
			MUST(nc_extensions_add_owner(&extensions, (struct nc_owner){ 1, 2 }) &&
			     nc_extensions_add_xattr(&extensions,
						     &(struct nc_xattr){ "user.a", "b", 1 }));
		if (!i)
			MUST(nc_extensions_add_rule(&extensions, true,
						    "/d/**/[!a-c[:digit:]]?\\*") &&
			     nc_extensions_add_rule(&extensions, false, "*.keep"));
		entries[i].extensions = nc_extensions_built(&extensions);
		MUST(nc_builder_add(&builder, &entries[i], &error) >= 0);
	}
	free(extensions.data);
	return builder.manifest;
}

static int decode(struct nc_manifest *manifest, const struct fuzz_piece *piece)
{
	return nc_manifest_decode(manifest, fuzz_copy(piece), piece->bytes, &error);
}

static void check_entries(const struct nc_manifest *manifest)
{
	struct nc_builder builder = {};

	for (uint32_t i = 0; i < manifest->count; i++) {
		const struct nc_entry *entry = &manifest->entries[i];

		MUST(*entry->name && !strchr(entry->name, '/'));
		MUST(strcmp(entry->name, ".") != 0 && strcmp(entry->name, "..") != 0);
		MUST(entry->parent == NC_NO_PARENT ||
		     (entry->parent < i &&
		      manifest->entries[entry->parent].kind == NC_ENTRY_DIRECTORY));
		MUST(entry->kind != NC_ENTRY_HARD_LINK ||
		     (entry->first < i &&
		      manifest->entries[entry->first].kind != NC_ENTRY_DIRECTORY));
		nc_rules_exclude(entry->extensions, "d/some/1x*", i % 2);
		MUST(nc_builder_add(&builder, entry, &error) == (int)i);
	}
	MUST(!manifest->count ||
	     (builder.manifest.encoded_bytes == manifest->encoded_bytes &&
	      !memcmp(builder.manifest.encoded, manifest->encoded, manifest->encoded_bytes)));
	nc_manifest_free(&builder.manifest);
}

static void check_layout(const struct nc_manifest *manifest)
{
	struct nc_v1_layout layout = {};
	uint64_t bytes = 0;

	MUST(!nc_v1_layout_build(&layout, manifest, &error));
	for (uint64_t number = layout.listing_segments; number < layout.segments; number++) {
		const struct nc_v1_run *run = nc_v1_layout_run(&layout, number);

		MUST(run->bytes + run->pieces * NC_HASH_BYTES <= NC_RECORDS_BYTES);
		bytes += run->bytes;
	}
	MUST(bytes == manifest->content_bytes);
	nc_v1_layout_free(&layout);
}

static bool accepts_listing(const struct fuzz_input *input)
{
	struct nc_manifest manifest = {};
	bool accepted = !decode(&manifest, input->pieces);

	if (accepted)
		check_entries(&manifest);
	if (accepted && manifest.content_bytes <= MOST_BYTES)
		check_layout(&manifest);
	nc_manifest_free(&manifest);
	return accepted;
}

static void add_listing(struct nc_manifest manifest)
{
	seed_add(manifest.encoded, manifest.encoded_bytes);
	nc_manifest_free(&manifest);
}

static void seed_listing(void)
{
	add_listing(small_tree());
	seed_end();
	add_listing(archived_tree());
	seed_end();
}

/* Not with `archive`, as no input is to make a device. */
static bool write_tree(const struct fuzz_piece *listing, bool delete_others, bool atomic)
{
	const struct nearcast_options options = { .delete_others = delete_others,
						  .atomic = atomic };
	struct nc_manifest manifest = {};
	struct nc_output *output = NULL;
	int err = decode(&manifest, listing)
			  ?: nc_output_open(&output, fuzz_path("out"), false, &monitor, &error)
			  ?: nc_output_configure(output, &options, &error)
			  ?: nc_output_begin(output, &manifest, &error);

	for (uint32_t i = 0; !err && i < manifest.count; i++) {
		if (manifest.entries[i].size)
			err = nc_output_write(output, i, 0, nc_zeros,
					      MIN(manifest.entries[i].size, NC_BLOCK_BYTES),
					      &error);
	}
	err = err ?: nc_output_finish(output, &error);
	nc_output_close(output);
	nc_manifest_free(&manifest);
	return !err;
}

/* A byte of flags, and then listings that are written over each other. */
static bool accepts_versions(const struct fuzz_input *input)
{
	const char *beside = fuzz_file("beside/file", &input->pieces[0]);
	uint8_t flags = input->pieces[0].bytes ? input->pieces[0].data[0] : 0;
	struct stat before, after;
	bool written = true;

	MUST(!stat(beside, &before));
	for (size_t i = 1; i < input->count; i++)
		written &= write_tree(&input->pieces[i], flags & 1, flags & 2);
	MUST(!stat(beside, &after) && nc_same_time(before.st_ctim, after.st_ctim));
	return written;
}

static void seed_versions(void)
{
	for (uint8_t flags = 1; flags <= 3; flags += 2) {
		seed_add(&flags, 1);
		add_listing(small_tree());
		add_listing(archived_tree());
		add_listing(small_tree());
		seed_end();
	}
}

/* The first piece is a root, and the others are the blocks that it calls for, in that order. */
static bool accepts_publication(const struct fuzz_input *input)
{
	const struct nc_sink_target target = { .folder = fuzz_path("out"), .monitor = &monitor };
	struct nc_block_ref root = { .bytes = htobe32(input->pieces[0].bytes) };
	struct nc_assembly *assembly;
	struct nc_sink_progress progress;
	struct nc_wanted wanted;

	if (nc_assembly_open(&assembly, &target, "n", &root, &error))
		return false;
	for (const struct fuzz_piece *piece = input->pieces; piece < input->pieces + input->count;
	     piece++) {
		if (nc_assembly_next(assembly, &wanted, &error) != NC_NEXT_FETCH ||
		    be32toh(wanted.ref.bytes) != piece->bytes ||
		    nc_assembly_put(assembly, &wanted, piece->data, &error))
			break;
	}
	/* A run of zeros is written without being fetched. */
	for (int i = 0;
	     i < FUZZ_PIECES && nc_assembly_next(assembly, &wanted, &error) == NC_NEXT_REUSED; i++)
		;
	progress = nc_assembly_progress(assembly);
	MUST(progress.whole ? progress.bytes == progress.total_bytes
			    : progress.bytes <= progress.total_bytes);
	nc_assembly_close(assembly);
	return progress.whole;
}

static struct nc_block_ref content_ref(void)
{
	struct nc_block_ref ref = { .bytes = htobe32(sizeof(content)) };

	MUST(nc_block_name(&ref.id, content, sizeof(content)));
	return ref;
}

static void seed_publication(void)
{
	static uint8_t root[NC_BLOCK_BYTES];
	struct nc_manifest manifest = small_tree();
	struct nc_block_ref ref = content_ref();

	for (uint8_t bits = 0; bits <= NC_CUT_BITS; bits += NC_CUT_BITS) {
		seed_add(root, nc_root_write(root,
					     &(struct nc_root_content){ .manifest = &manifest,
									.blocks = &ref,
									.count = 1,
									.cut_bits = bits },
					     NULL, NULL));
		seed_add(content, sizeof(content));
		seed_end();
	}
	ref = nc_zeros_ref(sizeof(content));
	seed_add(root, nc_root_write(root,
				     &(struct nc_root_content){ .manifest = &manifest,
								.blocks = &ref,
								.count = 1,
								.cut_bits = NC_CUT_BITS },
				     NULL, NULL));
	seed_end();
	nc_manifest_free(&manifest);
}

static void check_refs(const struct nc_block_ref *refs, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		MUST(nc_ref_is_zeros(&refs[i]) ||
		     (refs[i].bytes && be32toh(refs[i].bytes) <= NC_BLOCK_BYTES));
}

/* A root whose parts are too large to lie in it, and a table. */
static bool accepts_root_and_table(const struct fuzz_input *input)
{
	const struct fuzz_piece *table = &input->pieces[1];
	int count = nc_table_check(table->data, table->bytes, &error);
	struct nc_root root;

	check_refs((const void *)table->data, MAX(count, 0));
	if (nc_root_parse(&root, input->pieces[0].data, input->pieces[0].bytes, &error))
		return false;
	check_refs(root.tables, root.table_count);
	check_refs(root.listings, root.listing_count);
	check_refs(root.blocks, root.block_count);
	return count > 0;
}

static int name_block(UNUSED void *owner, UNUSED const struct nc_secret *secret,
		      struct nc_block_ref *ref, const void *data, size_t bytes)
{
	ref->bytes = htobe32(bytes);
	return !nc_block_name(&ref->id, data, bytes);
}

static void seed_root_and_table(void)
{
	static uint8_t root[NC_BLOCK_BYTES], listing[100000];
	static struct nc_block_ref refs[2000];
	const struct nc_manifest manifest = { .files = 1,
					      .content_bytes = ARRAY_SIZE(refs) * NC_BLOCK_BYTES,
					      .encoded = listing,
					      .encoded_bytes = sizeof(listing) };

	refs[0] = content_ref();
	seed_add(root, nc_root_write(root,
				     &(struct nc_root_content){ .manifest = &manifest,
								.blocks = refs,
								.count = ARRAY_SIZE(refs),
								.cut_bits = NC_CUT_BITS },
				     name_block, NULL));
	seed_add(refs, sizeof(*refs));
	seed_end();
}

static bool is_too_large(const struct nc_segment *segment)
{
	struct fuzz_piece listing = { nc_segment_body(segment), segment->bytes - NC_LEAST_SEGMENT };
	struct nc_manifest manifest = {};
	bool too_large = !decode(&manifest, &listing) && manifest.content_bytes > MOST_BYTES;

	nc_manifest_free(&manifest);
	return too_large;
}

/* Gives the segment hashes that verify, as a sender may hash anything. */
static void hash_again(const struct nc_delivery *delivery, struct nc_segment *segment)
{
	const struct nc_v1_layout *layout = &delivery->unpacker.layout;
	struct nc_segment_head *head = nc_segment_head(segment);

	if (delivery->so_far.listed && nc_v1_layout_run(layout, segment->number)) {
		const struct nc_v1_run *run = nc_v1_layout_run(layout, segment->number);

		if (segment->bytes == sizeof(*head) + run->bytes + run->pieces * NC_HASH_BYTES)
			MUST(nc_v1_segment_hash(layout, segment));
		return;
	}
	MUST(nc_block_name((void *)(head + 1), nc_segment_body(segment),
			   segment->bytes - NC_LEAST_SEGMENT));
	MUST(nc_segment_digest(segment, head + 1, 1, head->digest));
}

static void on_bad(void *window, struct nc_slot *slot)
{
	nc_window_reset(window, slot);
}

static bool settle(struct nc_delivery *delivery)
{
	int err;

	while (!(err = nc_delivery_run(delivery, &error)) && delivery->busy)
		poll(&(struct pollfd){ delivery->pool.event_fd, POLLIN, 0 }, 1, -1);
	nc_delivery_holdings(delivery);
	return !err;
}

static bool take(struct nc_delivery *delivery, const struct fuzz_piece *piece, uint64_t number)
{
	struct nc_slot *slot = nc_window_open_live(delivery->window, number);

	if (!slot)
		return true;
	if (piece->bytes < NC_LEAST_SEGMENT || piece->bytes > NC_SEGMENT_BYTES)
		return false;
	memcpy(slot->segment.data, piece->data, piece->bytes);
	slot->segment.bytes = piece->bytes;
	if (is_too_large(&slot->segment))
		return false;
	hash_again(delivery, &slot->segment);
	slot->state = NC_SLOT_WHOLE;
	return settle(delivery);
}

static bool receive(const struct fuzz_piece *segments, size_t count, uint64_t base)
{
	const struct nc_sink_target target = { .folder = fuzz_path("out"), .monitor = &monitor };
	struct nc_window window = { TRANSFER, { 1400, 64, base }, .end = NC_NEVER };
	struct nc_delivery delivery = { .window = &window, .on_bad = on_bad, .owner = &window };
	const struct nc_unpacked *so_far = &delivery.so_far;
	bool going;

	MUST(!nc_delivery_open(&delivery, &target, &error));
	going = !nc_unpacker_follow(&delivery.unpacker, "g", TRANSFER, false, 1, &error) &&
		nc_delivery_start(&delivery);
	for (size_t number = 0; going && number < count && !so_far->sink.whole; number++)
		going = take(&delivery, &segments[number], number);
	MUST(!so_far->sink.whole || so_far->stream ||
	     so_far->sink.bytes == so_far->sink.total_bytes);
	nc_delivery_close(&delivery, false);
	nc_window_free(&window);
	return so_far->sink.whole;
}

static bool accepts_v1_segments(const struct fuzz_input *input)
{
	return receive(input->pieces, input->count, 0);
}

/* The first piece is an older file, and the others are segments. */
static bool accepts_segments(const struct fuzz_input *input)
{
	fuzz_file("out/d/text", &input->pieces[0]);
	return input->count && receive(input->pieces + 1, input->count - 1, NC_FORMAT_2_BASE);
}

/* Returns the digest. */
static const uint8_t *seed_segment(uint64_t number, enum nc_segment_kind kind,
				   struct nc_block_place at, const void *body, size_t bytes)
{
	static uint64_t data[256];
	struct nc_segment segment = { TRANSFER, number, 0, (uint8_t *)data };
	bool index = kind == NC_SEGMENT_TABLE || kind == NC_SEGMENT_ROOT;
	struct nc_block block = { .at = at };

	memcpy(nc_segment_body(&segment), body, bytes);
	MUST(!nc_block_make_ref(&block.ref, body, bytes, &error));
	MUST(nc_segment_describe(&segment, kind, &block, index ? NC_CUT_BITS : 0));
	seed_add(data, segment.bytes);
	return nc_segment_head(&segment)->digest;
}

static void seed_listing_segment(const struct nc_manifest *manifest)
{
	seed_segment(0, NC_SEGMENT_LISTING, (struct nc_block_place){ 0, manifest->encoded_bytes },
		     manifest->encoded, manifest->encoded_bytes);
}

static const uint8_t *seed_tree_segments(void)
{
	struct nc_manifest manifest = small_tree();

	seed_listing_segment(&manifest);
	nc_manifest_free(&manifest);
	return seed_segment(1, NC_SEGMENT_V1_PIECES, (struct nc_block_place){}, content,
			    sizeof(content));
}

static void seed_v1_segments(void)
{
	seed_tree_segments();
	seed_end();
	seed_segment(0, NC_SEGMENT_STREAM, (struct nc_block_place){}, content, sizeof(content));
	seed_segment(1, NC_SEGMENT_END, (struct nc_block_place){ 0, sizeof(content) }, "", 0);
	seed_end();
}

static void seed_segments(void)
{
	const struct nc_block_place text = { 3, 0 };
	struct nc_manifest manifest = small_tree();
	struct nc_block_ref ref = content_ref(), root;

	MUST(!nc_root_name(&root,
			   &(struct nc_root_content){ .manifest = &manifest,
						      .blocks = &ref,
						      .count = 1,
						      .cut_bits = NC_CUT_BITS },
			   &error));
	for (size_t older_bytes = sizeof(content) - 1; older_bytes <= sizeof(content);
	     older_bytes++) {
		seed_add(content, older_bytes);
		seed_listing_segment(&manifest);
		seed_segment(1, NC_SEGMENT_TABLE, text, &(struct nc_table_entry){ ref, ref.bytes },
			     sizeof(struct nc_table_entry));
		seed_segment(2, NC_SEGMENT_BLOCK, text, content, sizeof(content));
		seed_segment(3, NC_SEGMENT_ROOT, (struct nc_block_place){}, &root, sizeof(root));
		seed_end();
	}
	nc_manifest_free(&manifest);
}

/* Two segments, and then what an earlier receiver left: a journal, a claim and a file. */
static bool accepts_leftovers(const struct fuzz_input *input)
{
	fuzz_file(CLAIM ".journal", &input->pieces[2]);
	fuzz_file(CLAIM, &input->pieces[3]);
	fuzz_file("out/d/text", &input->pieces[4]);
	return receive(input->pieces, 2, 0);
}

static void seed_leftovers(void)
{
	static const char claim[] = "nc-claim\1\0d";
	struct {
		char magic[8];
		__be64 transfer, receiver, segment;
		uint8_t digest[NC_HASH_BYTES];
	} journal = { "nc-jrnl\1", htobe64(TRANSFER), htobe64(2), htobe64(1), {} };

	memcpy(journal.digest, seed_tree_segments(), sizeof(journal.digest));
	seed_add(&journal, sizeof(journal));
	seed_add(claim, sizeof(claim) - 1);
	seed_add(content, sizeof(content));
	seed_end();
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_listing, seed_listing },
	{ accepts_publication, seed_publication },
	{ accepts_root_and_table, seed_root_and_table },
	{ accepts_segments, seed_segments },
	{ accepts_v1_segments, seed_v1_segments },
	{ accepts_leftovers, seed_leftovers },
	{ accepts_versions, seed_versions },
	{},
};
