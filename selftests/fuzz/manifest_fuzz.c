/* What describes a tree: listings, roots, tables, segments, and a receiver's journal and claim. */
#include "fuzz/fuzz.h"

#include "files/sink/assembly.h"
#include "format/root.h"
#include "transport/recv/unpacker.h"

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
		MUST(nc_builder_add(&builder, entry, &error) == (int)i);
	}
	MUST(!manifest->count ||
	     (builder.manifest.encoded_bytes == manifest->encoded_bytes &&
	      !memcmp(builder.manifest.encoded, manifest->encoded, manifest->encoded_bytes)));
	nc_manifest_free(&builder.manifest);
}

static void check_layout(const struct nc_manifest *manifest)
{
	struct nc_layout layout = {};
	uint64_t bytes = 0;

	MUST(!nc_layout_build(&layout, manifest, &error));
	for (uint64_t number = layout.listing_segments; number < layout.segments; number++) {
		MUST(nc_layout_select(&layout, number) <= NC_SEGMENT_BYTES);
		for (size_t i = 0; i < layout.count; i++)
			bytes += layout.sizes[i];
	}
	MUST(bytes == manifest->content_bytes);
	nc_layout_free(&layout);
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

static void seed_listing(void)
{
	struct nc_manifest manifest = small_tree();

	seed_add(manifest.encoded, manifest.encoded_bytes);
	seed_end();
	nc_manifest_free(&manifest);
}

/* The first piece is a root, and the others are the blocks that it calls for, in that order. */
static bool accepts_publication(const struct fuzz_input *input)
{
	const struct nc_assembly_target target = { .folder = fuzz_path("out"),
						   .monitor = &monitor };
	struct nc_block_ref root = { .bytes = htobe32(input->pieces[0].bytes) };
	struct nc_assembly *assembly;
	struct nc_assembled progress;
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

	seed_add(root, nc_root_write(root, &manifest, &ref, 1, NULL, NULL));
	seed_add(content, sizeof(content));
	seed_end();
	nc_manifest_free(&manifest);
}

static void check_refs(const struct nc_block_ref *refs, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		MUST(refs[i].bytes && be32toh(refs[i].bytes) <= NC_BLOCK_BYTES);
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

static int name_block(UNUSED void *owner, struct nc_block_ref *ref, const void *data, size_t bytes)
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
	seed_add(root, nc_root_write(root, &manifest, refs, ARRAY_SIZE(refs), name_block, NULL));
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

/* Seals it first, as a sender may seal anything. */
static bool take(struct nc_unpacker *unpacker, const struct fuzz_piece *piece, uint64_t number)
{
	struct nc_segment segment = { TRANSFER, number, piece->bytes, piece->data };
	struct nc_layout *layout = &unpacker->layout;

	if (piece->bytes < NC_LEAST_SEGMENT || is_too_large(&segment))
		return false;
	if (number < layout->segments)
		nc_layout_select(layout, number);
	nc_segment_hash(&segment, layout->sizes, layout->count);
	return nc_unpacker_take(unpacker, &segment, &error) == 1;
}

static bool receive(const struct fuzz_piece *segments, size_t count)
{
	const struct nearcast_options options = { .folder = fuzz_path("out"), .no_sync = true };
	struct nc_unpacker unpacker;
	struct nc_unpacked *so_far = &unpacker.so_far;
	bool going, whole;

	MUST(!nc_unpacker_open(&unpacker, &options, &monitor, &error));
	going = !nc_unpacker_follow(&unpacker, "g", TRANSFER, false, 1, &error);
	while (going && so_far->segments < MIN(count, so_far->end)) {
		int read = nc_unpacker_read_back(&unpacker, &error);

		going = read ? read > 0
			     : take(&unpacker, &segments[so_far->segments], so_far->segments);
	}
	whole = so_far->segments == so_far->end;
	MUST(!whole || unpacker.stream || so_far->bytes == so_far->total_bytes);
	nc_unpacker_close(&unpacker, false);
	return whole;
}

static bool accepts_segments(const struct fuzz_input *input)
{
	return receive(input->pieces, input->count);
}

/* Returns the seal. */
static const uint8_t *seed_segment(uint64_t number, enum nc_segment_kind kind, uint64_t value,
				   const void *body, size_t bytes)
{
	static uint64_t data[256];
	struct nc_segment segment = { TRANSFER, number, NC_LEAST_SEGMENT + bytes, (uint8_t *)data };

	*nc_segment_head(&segment) = (struct nc_segment_head){ {}, htobe64(value), kind, {} };
	memcpy(nc_segment_body(&segment), body, bytes);
	MUST(nc_segment_hash(&segment, NULL, 0));
	seed_add(data, segment.bytes);
	return nc_segment_head(&segment)->digest;
}

static const uint8_t *seed_tree_segments(void)
{
	struct nc_manifest manifest = small_tree();

	seed_segment(0, NC_SEGMENT_LISTING, manifest.encoded_bytes, manifest.encoded,
		     manifest.encoded_bytes);
	nc_manifest_free(&manifest);
	return seed_segment(1, NC_SEGMENT_BLOCKS, 0, content, sizeof(content));
}

static void seed_segments(void)
{
	seed_tree_segments();
	seed_end();
	seed_segment(0, NC_SEGMENT_STREAM, 0, content, sizeof(content));
	seed_segment(1, NC_SEGMENT_END, sizeof(content), "", 0);
	seed_end();
}

/* Two segments, and then what an earlier receiver left: a journal, a claim and a file. */
static bool accepts_leftovers(const struct fuzz_input *input)
{
	fuzz_file(CLAIM ".journal", &input->pieces[2]);
	fuzz_file(CLAIM, &input->pieces[3]);
	fuzz_file("out/d/text", &input->pieces[4]);
	return receive(input->pieces, 2);
}

static void seed_leftovers(void)
{
	static const char claim[] = "nc-claim\1\0d";
	struct {
		char magic[8];
		__be64 transfer, receiver, segment;
		uint8_t seal[NC_HASH_BYTES];
	} journal = { "nc-jrnl\1", htobe64(TRANSFER), htobe64(2), htobe64(1), {} };

	memcpy(journal.seal, seed_tree_segments(), sizeof(journal.seal));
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
	{ accepts_leftovers, seed_leftovers },
	{},
};
