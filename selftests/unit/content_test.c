/* The parts of named content that need no network, over a chunk cache and a resolver in memory. */
#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "content/pushed_blocks.h"
#include "content/upload.h"
#include "content/v1_adapter.h"
#include "format/root.h"
#include "names/directory.h"
#include "unit/scratch.h"

#define SLOTS	      64
#define CHUNK_PACKETS 4
#define PACKET_BYTES  300
#define GROUP	      3
#define TRANSFER      77
#define BODY_BYTES    3000 /* three chunks */

struct cached_packet {
	uint8_t datagram[sizeof(struct nc_hdr) + PACKET_BYTES + NC_DATA_SEAL_BYTES];
	size_t bytes;
};

static struct nc_cache_chunk chunks[SLOTS];
static struct cached_packet packets[SLOTS][CHUNK_PACKETS];
static struct nc_group_progress progress;
static unsigned int used_slots, offers, mends;

static struct nc_control control;
static struct nc_content_host host;
static struct nc_scheduler scheduler;
static struct nc_store store;
static struct nc_block_cache cache;
static struct nc_pushed_blocks pushed;
static struct nc_v1_adapter v1;
static struct nc_error error;
static uint8_t content[5 << 20];

bool nc_directory_offer(struct nc_directory *directory UNUSED, const struct nc_block_id *id UNUSED,
			bool origin UNUSED)
{
	return ++offers;
}

void nc_directory_retract(struct nc_directory *directory UNUSED,
			  const struct nc_block_id *id UNUSED)
{
}

bool nc_directory_has_domain(const struct nc_directory *directory UNUSED)
{
	return false;
}

struct nc_question *nc_directory_locate(struct nc_directory *directory UNUSED,
					const struct nc_block_id *id UNUSED,
					enum nc_scope scope UNUSED, nc_answer_fn *answer UNUSED,
					void *owner UNUSED)
{
	CU_FAIL("nothing here is to be fetched");
	return NULL;
}

void nc_question_cancel(struct nc_question *question UNUSED)
{
}

static const volatile struct nc_cache_chunk *get_chunks(struct nc_content_host *own UNUSED,
							uint32_t *count)
{
	*count = SLOTS;
	return chunks;
}

static struct nc_group_progress get_progress(struct nc_content_host *own UNUSED,
					     uint32_t group UNUSED)
{
	return progress;
}

static bool find_chunk(struct nc_content_host *own UNUSED, const struct nc_chunk_key *key,
		       uint32_t *slot)
{
	for (*slot = 0; *slot < SLOTS; ++*slot) {
		if (!memcmp(&chunks[*slot].key, key, sizeof(*key)))
			return true;
	}
	return false;
}

static bool read_packet(struct nc_content_host *own UNUSED, uint32_t slot,
			const struct nc_chunk_key *key UNUSED, unsigned int index,
			struct nc_datagram *datagram, void *payload)
{
	const struct cached_packet *packet = &packets[slot][index];

	memcpy(&datagram->hdr, packet->datagram, sizeof(datagram->hdr));
	datagram->payload_bytes = packet->bytes - sizeof(datagram->hdr);
	memcpy(payload, packet->datagram + sizeof(datagram->hdr), datagram->payload_bytes);
	return true;
}

static void ignore_log(const char *format UNUSED, ...)
{
}

static const struct nc_content_ops ops = {
	.log = ignore_log,
	.chunks = get_chunks,
	.group_progress = get_progress,
	.find_chunk = find_chunk,
	.read_packet = read_packet,
};

static bool tend(struct nc_scheduler *own UNUSED, uint64_t now_ns)
{
	return nc_block_cache_tend(&cache, now_ns);
}

static void count_mend(struct nc_block_entry *block UNUSED)
{
	mends++;
}

static void change_key(void)
{
	control.sealer.ring.count = 0;
	REQUIRE(!nc_keyring_generate(&control.sealer.ring, &error));
}

static void start(void)
{
	scratch_enter();
	memset(chunks, 0, sizeof(chunks));
	progress = (struct nc_group_progress){};
	used_slots = offers = mends = 0;
	for (size_t i = 0; i < sizeof(content); i++)
		content[i] = lrand48();
	nc_sealer_init(&control.sealer, &(struct nc_keyring){}, 1);
	change_key();
	host = (struct nc_content_host){
		.ops = &ops,
		.settings = { .store_bytes = 64 << 20,
			      .store_dir = "s",
			      .block_memory = 32 << 20,
			      .keep_depth = 1 },
		.events = event_base_new(),
		.control = &control,
	};
	scheduler = (struct nc_scheduler){ .host = &host, .tend = tend };
	store = (struct nc_store){ .host = &host, .scheduler = &scheduler };
	cache = (struct nc_block_cache){
		.host = &host, .scheduler = &scheduler, .store = &store, .mend = count_mend
	};
	pushed = (struct nc_pushed_blocks){ .host = &host, .cache = &cache };
	v1 = (struct nc_v1_adapter){ .cache = &cache };
	nc_block_cache_init(&cache);
	REQUIRE(!nc_scheduler_open(&scheduler, &error) && !nc_store_open(&store, &error) &&
		!nc_pushed_blocks_open(&pushed, &error));
	nc_pushed_blocks_follow(&pushed, GROUP, 1);
}

static void finish_jobs(void)
{
	while (cache.count)
		event_base_loop(host.events, EVLOOP_ONCE);
}

static void stop(void)
{
	nc_scheduler_stop(&scheduler);
	nc_block_cache_close(&cache);
	nc_pushed_blocks_close(&pushed);
	nc_store_close(&store);
	nc_scheduler_close(&scheduler);
	event_base_free(host.events);
	nc_sealer_free(&control.sealer);
}

static struct nc_block_ref ref_of(const void *data, size_t bytes)
{
	struct nc_block_ref ref = { .bytes = htonl(bytes) };

	REQUIRE(nc_block_name(&ref.id, data, bytes));
	return ref;
}

static uint8_t *body(size_t which)
{
	return content + which * BODY_BYTES;
}

static struct nc_block_id id_of(size_t which)
{
	return ref_of(body(which), BODY_BYTES).id;
}

/* Caches a segment as XDP would. Only ODATA moves the group's open slot. */
static void pass_record(uint8_t type, uint64_t number, uint8_t kind, struct nc_record record,
			struct nc_block_id id)
{
	size_t bytes = NC_LEAST_SEGMENT + record.bytes;
	const struct nc_shape shape = { PACKET_BYTES, CHUNK_PACKETS, 0 };
	uint8_t segment[NC_LEAST_SEGMENT + BODY_BYTES];
	struct nc_hdr hdr = nc_header(type, &(struct nc_gumsid){ 1, 2 });

	memcpy(mempcpy(mempcpy(segment,
			       &(struct nc_segment_head){ .kind = kind,
							  .encoding = record.encoding },
			       sizeof(struct nc_segment_head)),
		       &id, sizeof(id)),
	       record.data, record.bytes);
	hdr.transfer = htobe64(TRANSFER);
	hdr.segment_bytes = htonl(bytes);
	for (size_t i = 0, at = 0; at < bytes; i++, at += PACKET_BYTES) {
		uint32_t slot = i % CHUNK_PACKETS ? used_slots - 1 : used_slots++;
		struct cached_packet *packet = &packets[slot][i % CHUNK_PACKETS];

		nc_position_write(&hdr, &shape, (struct nc_position){ number, i });
		packet->bytes = nc_sealer_seal(&control.sealer, 0, &hdr, segment + at,
					       MIN(PACKET_BYTES, bytes - at), packet->datagram);
		chunks[slot].key = (struct nc_chunk_key){ TRANSFER, be64toh(hdr.chunk), GROUP, 0 };
		chunks[slot].have = nc_chunk_mask(++chunks[slot].count);
		progress.packets++;
		if (type == NC_ODATA)
			progress.open_slot = slot;
	}
}

static void pass_as(uint8_t type, uint64_t number, uint8_t kind, size_t which,
		    struct nc_block_id id)
{
	pass_record(type, number, kind,
		    (struct nc_record){ body(which), BODY_BYTES, NC_ENCODING_PLAIN }, id);
}

static void pass(uint8_t type, uint64_t number, uint8_t kind, size_t which)
{
	pass_as(type, number, kind, which, id_of(which));
}

static void keep_what_passed(void)
{
	nc_pushed_blocks_catch_up(&pushed);
	finish_jobs();
}

static bool stores(size_t which)
{
	struct nc_block_id id = id_of(which);
	uint8_t data[BODY_BYTES];

	return nc_store_find(&store, &id) && nc_store_find(&store, &id)->bytes == BODY_BYTES &&
	       !nc_block_file_read_plain(&store.disk,
					 &(struct nc_block_ref){ id, htonl(BODY_BYTES) }, 0, data,
					 sizeof(data)) &&
	       !memcmp(data, body(which), sizeof(data));
}

TEST(blocks_and_listings_of_format_2_become_replicas_that_outlast_the_group)
{
	start();
	pass(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_LISTING, 0);
	pass(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_TABLE, 1);
	keep_what_passed();
	pass(NC_ODATA, NC_FORMAT_2_BASE + 5000, NC_SEGMENT_BLOCK, 2);
	pass(NC_ODATA, NC_FORMAT_2_BASE + 5001, NC_SEGMENT_ROOT, 3);
	pass(NC_RDATA, NC_FORMAT_2_BASE + 7, NC_SEGMENT_BLOCK, 4);
	nc_pushed_blocks_follow(&pushed, GROUP, 0);
	finish_jobs();
	CU_ASSERT(stores(0) && stores(2) && stores(4));
	CU_ASSERT_EQUAL(store.replicas.count, 3);
	CU_ASSERT_EQUAL(offers, 3);
	stop();
}

TEST(a_block_is_copied_once_and_only_when_it_is_whole)
{
	start();
	pass(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, 0);
	chunks[1].have ^= 2;
	keep_what_passed();
	CU_ASSERT_EQUAL(store.replicas.count, 0);
	chunks[1].have ^= 2;
	keep_what_passed();
	CU_ASSERT(stores(0));
	pass(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_BLOCK, 0);
	keep_what_passed();
	CU_ASSERT_EQUAL(host.count.segments_kept, 1);
	stop();
}

TEST(a_pushed_body_that_is_forged_or_could_never_be_verified_is_not_kept)
{
	start();
	pass_as(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, 0, nc_block_of_segment(1, 1));
	pass(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_BLOCK, 2);
	packets[used_slots - 1][0].datagram[100] ^= 1;
	keep_what_passed();
	CU_ASSERT_EQUAL(store.replicas.count, 0);
	stop();
}

TEST(a_pushed_body_with_the_wrong_hash_does_not_fill_a_missing_pinned_block)
{
	struct nc_block_ref ref;

	start();
	ref = ref_of(body(1), BODY_BYTES);
	REQUIRE(!nc_store_pin(&store, &ref, false));
	pass_as(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, 0, ref.id);
	keep_what_passed();
	CU_ASSERT(!nc_store_find(&store, &ref.id) && host.count.blocks_corrupt == 1);
	pass(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_BLOCK, 1);
	keep_what_passed();
	CU_ASSERT(stores(1));
	stop();
}

TEST(repairs_in_format_1_leave_format_2_alone)
{
	start();
	pass(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, 0);
	keep_what_passed();
	pass(NC_RDATA, 1, NC_SEGMENT_V1_PIECES, 1);
	progress.open_slot = used_slots - 1; /* as when a repair has taken that slot over */
	keep_what_passed();
	pass(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_BLOCK, 2);
	keep_what_passed();
	CU_ASSERT(stores(0) && stores(2));
	CU_ASSERT_EQUAL(store.replicas.count, 2);
	stop();
}

TEST(a_segment_of_format_1_is_kept_by_place_until_the_group_leaves)
{
	struct nc_block_id id = nc_block_of_segment(TRANSFER, 1);

	start();
	pass(NC_ODATA, 1, NC_SEGMENT_V1_PIECES, 0);
	keep_what_passed();
	REQUIRE(nc_store_find(&store, &id));
	CU_ASSERT_EQUAL(nc_store_find(&store, &id)->bytes, NC_LEAST_SEGMENT + BODY_BYTES);
	pass(NC_ODATA, 2, NC_SEGMENT_V1_PIECES, 1);
	nc_pushed_blocks_catch_up(&pushed);
	nc_pushed_blocks_follow(&pushed, GROUP, 0);
	finish_jobs();
	CU_ASSERT_EQUAL(store.replicas.count, 0);
	stop();
}

TEST(a_stream_is_not_kept)
{
	start();
	pass(NC_ODATA, 0, NC_SEGMENT_STREAM, 0);
	keep_what_passed();
	CU_ASSERT_EQUAL(store.replicas.count, 0);
	stop();
}

TEST(a_copy_uses_the_keys_of_its_start)
{
	start();
	pass(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, 0);
	nc_pushed_blocks_catch_up(&pushed);
	change_key();
	pass(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_BLOCK, 1);
	keep_what_passed();
	CU_ASSERT(stores(0) && stores(1));
	stop();
}

static struct nc_record compressed(const void *data, size_t bytes)
{
	static uint8_t frame[NC_STORED_BYTES];
	struct nc_record record = { memcpy(frame, data, bytes), bytes, NC_ENCODING_PLAIN };

	nc_record_compress(&record, 1);
	return record;
}

static enum nc_open_status woken_status;
static bool woken_with_body;

static void note_waking(struct nc_waiter *waiter UNUSED, struct nc_block_entry *block,
			enum nc_open_status status)
{
	const uint8_t *plain = status == NC_OPEN_HERE ? nc_block_entry_plain(block) : NULL;

	woken_status = status;
	woken_with_body = plain && !memcmp(plain, body(0), BODY_BYTES);
}

static enum nc_open_status load_for(const struct nc_block_ref *ref, enum nc_block_need need)
{
	struct nc_block_entry *block = nc_block_cache_get(&cache, ref);
	struct nc_waiter waiter = { .wake = note_waking, .need = need };

	REQUIRE(block->state != NC_BLOCK_EMPTY || nc_block_entry_load(block));
	nc_block_entry_wait(block, &waiter);
	finish_jobs();
	CU_ASSERT(!cache.buffers.taken_bytes[NC_FOR_LOAD]);
	return woken_status;
}

TEST(a_pushed_body_with_the_wrong_hash_is_never_served)
{
	struct nc_block_ref wrong;

	start();
	wrong = ref_of(body(1), BODY_BYTES);
	pass_as(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, 0, wrong.id);
	keep_what_passed();
	CU_ASSERT_EQUAL(load_for(&wrong, NC_NEED_RECORD), NC_OPEN_AGAIN);
	CU_ASSERT(!nc_store_find(&store, &wrong.id) && host.count.replicas_corrupt == 1);

	/* This time it is asked for while it is being copied. */
	pass_as(NC_ODATA, NC_FORMAT_2_BASE + 1, NC_SEGMENT_BLOCK, 0, wrong.id);
	nc_pushed_blocks_catch_up(&pushed);
	CU_ASSERT_EQUAL(load_for(&wrong, NC_NEED_RECORD), NC_OPEN_AGAIN);
	CU_ASSERT(!nc_store_find(&store, &wrong.id) && host.count.blocks_corrupt == 1);
	stop();
}

TEST(a_pushed_block_stays_compressed_and_is_expanded_only_on_demand)
{
	struct nc_block_ref ref;
	struct nc_record record;

	start();
	memset(body(0) + 500, 'a', BODY_BYTES - 500);
	ref = ref_of(body(0), BODY_BYTES);
	record = compressed(body(0), BODY_BYTES);
	pass_record(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, record, ref.id);
	keep_what_passed();
	REQUIRE(stores(0) && record.bytes < 600);
	CU_ASSERT_EQUAL(nc_store_find(&store, &ref.id)->stored_bytes, record.bytes);
	CU_ASSERT(load_for(&ref, NC_NEED_RECORD) == NC_OPEN_HERE && !woken_with_body);
	CU_ASSERT(load_for(&ref, NC_NEED_PLAIN) == NC_OPEN_HERE && woken_with_body);

	record.data[100] ^= 1;
	REQUIRE(!nc_block_file_write(&store.disk,
				     &(struct nc_block_file){ ref, record.bytes, record.encoding },
				     record.data, NC_WRITE_PINNED));
	CU_ASSERT_EQUAL(load_for(&ref, NC_NEED_PLAIN), NC_OPEN_AGAIN);
	CU_ASSERT(!nc_store_find(&store, &ref.id) && host.count.replicas_corrupt == 1);
	stop();
}

TEST(a_secret_block_is_kept_but_has_no_plain_bytes)
{
	struct nc_record record = { body(0), BODY_BYTES, NC_ENCODING_SECRET };
	struct nc_block_ref ref;

	start();
	ref = (struct nc_block_ref){ id_of(0), htonl(BODY_BYTES - NC_SECRET_ADDED_BYTES) };
	pass_record(NC_ODATA, NC_FORMAT_2_BASE, NC_SEGMENT_BLOCK, record, ref.id);
	keep_what_passed();
	CU_ASSERT_EQUAL(load_for(&ref, NC_NEED_RECORD), NC_OPEN_HERE);
	CU_ASSERT_EQUAL(load_for(&ref, NC_NEED_PLAIN), NC_OPEN_ABSENT);
	stop();
}

TEST(a_pinned_block_counts_with_its_stored_size_once_it_has_come)
{
	struct nc_block_file file = { { { { 1 } }, htonl(1 << 20) }, 5000, NC_ENCODING_ZSTD };

	start();
	REQUIRE(!nc_store_pin(&store, &file.ref, false));
	CU_ASSERT_EQUAL(store.replicas.evictor.pinned_bytes, 1 << 20);
	REQUIRE(nc_store_take(&store, &file, NULL));
	CU_ASSERT(store.replicas.evictor.pinned_bytes == 8192 &&
		  store.replicas.evictor.used_bytes == 8192);
	stop();
}

TEST(a_small_block_takes_little_memory_and_a_wrong_size_no_buffer_that_is_too_small)
{
	struct nc_block_file large =
		nc_plain_file(&(struct nc_block_ref){ .bytes = htonl(NC_BLOCK_BYTES) });
	struct nc_block_entry *block;

	start();
	block = nc_block_cache_get(&cache, &(struct nc_block_ref){ .bytes = htonl(1) });
	REQUIRE(nc_block_entry_reserve(block));
	CU_ASSERT_EQUAL(cache.buffers.taken_bytes[NC_FOR_NETWORK], 128 << 10);
	nc_block_entry_expect(block, &large);
	REQUIRE(nc_block_entry_reserve(block));
	CU_ASSERT_EQUAL(cache.buffers.taken_bytes[NC_FOR_NETWORK], NC_BLOCK_BYTES);
	stop();
}

static struct nc_block_ref store_block(const void *data, size_t bytes)
{
	struct nc_block_ref ref = ref_of(data, bytes);
	struct nc_block_file file = nc_plain_file(&ref);

	REQUIRE(!nc_block_file_write(&store.disk, &file, data, NC_WRITE_PINNED));
	nc_store_take(&store, &file, &(struct nc_rit_entry){});
	return ref;
}

static int store_part(void *owner UNUSED, const struct nc_secret *secret UNUSED,
		      struct nc_block_ref *ref, const void *data, size_t bytes)
{
	*ref = store_block(data, bytes);
	return 0;
}

/* Stores the root of @files that share @total bytes of `content`, in blocks of @cut. */
static struct nc_block_ref store_root(uint32_t files, size_t total, size_t cut, bool with_blocks)
{
	static uint8_t listing[60000], root[NC_BLOCK_BYTES];
	static struct nc_block_ref refs[2000];
	struct nc_manifest manifest = { .files = files,
					.content_bytes = total,
					.encoded = listing,
					.encoded_bytes = sizeof(listing) };
	uint32_t count = 0;
	int bytes;

	for (size_t at = 0; at < total; at += cut)
		refs[count++] =
			(with_blocks ? store_block : ref_of)(content + at, MIN(cut, total - at));
	bytes = nc_root_write(
		root,
		&(struct nc_root_content){ .manifest = &manifest, .blocks = refs, .count = count },
		store_part, NULL);
	REQUIRE(bytes > 0);
	return store_block(root, bytes);
}

/* The second root has so many blocks that they are in a table. */
static struct nc_disk_record two_roots(size_t second_total)
{
	return (struct nc_disk_record){ .publication = {
						.root = store_root(2000, sizeof(content),
								   NC_BLOCK_BYTES, false),
						.root_v2 =
							store_root(2000, second_total, 5000, true),
					} };
}

static const char *upload_outcome;

static void on_uploaded(struct nc_upload *upload UNUSED, const char *failure)
{
	upload_outcome = failure ?: "done";
}

static bool upload_ends_with(struct nc_disk_record *record, const char *text)
{
	struct nc_upload upload = { .cache = &cache, .record = record, .ended = on_uploaded };

	upload_outcome = NULL;
	REQUIRE(nc_upload_begin(&upload));
	while (!upload_outcome)
		event_base_loop(host.events, EVLOOP_ONCE);
	free(record->refs);
	return strstr(upload_outcome, text);
}

static bool made_right;

static void compare_block(struct nc_waiter *waiter UNUSED, struct nc_block_entry *block,
			  enum nc_open_status status)
{
	made_right = status == NC_OPEN_HERE && block->source == NC_FROM_ORIGIN &&
		     memmem(content, sizeof(content), nc_block_entry_plain(block),
			    ntohl(block->ref.bytes));
}

static bool serves_v1_block(size_t number)
{
	size_t at = number * NC_BLOCK_BYTES;
	struct nc_block_ref ref = ref_of(content + at, MIN(NC_BLOCK_BYTES, sizeof(content) - at));
	struct nc_block_entry *block = nc_block_cache_get(&cache, &ref);
	struct nc_waiter waiter = { .wake = compare_block };

	made_right = false;
	if (nc_v1_adapter_make(&v1, block))
		nc_block_entry_wait(block, &waiter);
	finish_jobs();
	return made_right && !nc_store_find(&store, &ref.id);
}

TEST(blocks_of_version_1_are_served_from_those_of_version_2_while_any_name_has_them)
{
	struct nc_v1_map *maps[2];
	struct nc_disk_record record;

	start();
	record = two_roots(sizeof(content));
	CU_ASSERT(upload_ends_with(&record, "done"));
	CU_ASSERT_EQUAL(record.count, 2 + 1 + howmany(sizeof(content), 5000));
	for (size_t i = 0; i < ARRAY_SIZE(maps); i++)
		REQUIRE(!nc_v1_map_read(&maps[i], &store.disk, &record.publication, &error) &&
			nc_v1_adapter_add(&v1, maps[i]));
	nc_v1_adapter_release(&v1, maps[0]);
	CU_ASSERT(serves_v1_block(0) && serves_v1_block(1) && serves_v1_block(2));
	nc_v1_adapter_release(&v1, maps[1]);
	CU_ASSERT_FALSE(serves_v1_block(0));
	stop();
}

TEST(a_damaged_source_is_never_served_and_is_sent_for_again)
{
	struct nc_disk_record record;
	struct nc_block_ref source;
	struct nc_v1_map *map;

	start();
	record = two_roots(sizeof(content));
	CU_ASSERT(upload_ends_with(&record, "done"));
	REQUIRE(!nc_v1_map_read(&map, &store.disk, &record.publication, &error) &&
		nc_v1_adapter_add(&v1, map));
	source = ref_of(content + 5000, 5000);
	REQUIRE(!nc_block_file_write(&store.disk,
				     &(struct nc_block_file){ source, .stored_bytes = 5000 },
				     content, NC_WRITE_PINNED));
	CU_ASSERT_FALSE(serves_v1_block(0));
	CU_ASSERT_EQUAL(host.count.replicas_corrupt, 1);
	CU_ASSERT_EQUAL(mends, 1);
	CU_ASSERT(serves_v1_block(1));
	nc_v1_adapter_release(&v1, map);
	stop();
}

TEST(two_roots_whose_totals_disagree_are_refused)
{
	struct nc_disk_record record;
	struct nc_v1_map *map;

	start();
	record = two_roots(sizeof(content) - 1);
	CU_ASSERT(upload_ends_with(&record, "the two roots disagree"));
	FAILS(nc_v1_map_read(&map, &store.disk, &record.publication, &error), EBADMSG, "disagree");
	stop();
}
