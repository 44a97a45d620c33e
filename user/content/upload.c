#include "content/upload.h"

#include <errno.h>

#include "format/root.h"
#include "format/zeros.h"
#include "util/grow.h"
#include "util/units.h"

#define HOST_PATIENCE_NS (5 * NC_SEC)
#define MOST_TRIES	 4

#define FAIL(upload, ...) \
	((upload)->failed = (upload)->failed || nc_fail(&(upload)->error, EIO, __VA_ARGS__))

static void refuse_for_room(struct nc_upload *upload)
{
	const struct nc_evictor *evictor = &upload->cache->store->replicas.evictor;

	upload->lacks_room |= !upload->failed;
	FAIL(upload, "its store of %s has no room for this beside what is published; raise `store`",
	     nc_format_size(evictor->capacity_bytes).text);
}

static void pin(struct nc_upload *upload, const struct nc_block_ref *ref)
{
	struct nc_disk_record *record = upload->record;
	struct nc_block_ref *refs;

	if (upload->failed)
		return;
	refs = nc_grow(record->refs, &upload->room, record->count + 1, sizeof(*refs));
	record->refs = refs ?: record->refs;
	if (!refs)
		FAIL(upload, "it has no memory for the list of blocks");
	else if (nc_block_is_segment(&ref->id) || !ref->bytes || ntohl(ref->bytes) > NC_BLOCK_BYTES)
		FAIL(upload, "the manifest names a block that cannot be");
	else if (nc_store_pin(upload->cache->store, ref, false))
		refuse_for_room(upload);
	else
		refs[record->count++] = *ref;
}

/* Eviction comes after pinning, so that a refusal evicts nothing, and no new pin is a victim. */
static void make_room(struct nc_upload *upload)
{
	if (!upload->failed)
		nc_store_fit(upload->cache->store);
}

static void add_refs(struct nc_upload *upload, const struct nc_block_ref *refs, size_t count)
{
	for (size_t i = 0; i < count; i++)
		pin(upload, &refs[i]);
	make_room(upload);
}

static bool roots_disagree(const struct nc_upload_root *a, const struct nc_upload_root *b)
{
	return a->listing_bytes && b->listing_bytes &&
	       (a->content_bytes != b->content_bytes || a->files != b->files ||
		a->listing_bytes != b->listing_bytes);
}

static void add_content(struct nc_upload *upload, size_t root, const struct nc_block_ref *refs,
			size_t count)
{
	if (root != upload->root_count - 1)
		return;
	for (size_t i = 0; i < count; i++) {
		if (!nc_ref_is_zeros(&refs[i]))
			pin(upload, &refs[i]);
	}
	make_room(upload);
}

static void take_root(struct nc_upload *upload, size_t index, const void *data, size_t bytes)
{
	struct nc_root root;

	if (nc_root_parse(&root, data, bytes, &upload->error)) {
		upload->failed = true;
		return;
	}
	upload->roots[index] = (struct nc_upload_root){
		.first_table = upload->record->count,
		.table_count = root.table_count,
		.content_bytes = root.content_bytes,
		.listing_bytes = root.total_listing_bytes,
		.files = root.files,
	};
	if (roots_disagree(&upload->roots[0], &upload->roots[1])) {
		FAIL(upload, "the two roots disagree on the content, the files or the listing");
		return;
	}
	add_refs(upload, root.tables, root.table_count);
	add_refs(upload, root.listings, root.listing_count);
	add_content(upload, index, root.blocks, root.block_count);
}

static void take_table(struct nc_upload *upload, size_t root, const void *data, size_t bytes)
{
	int count = nc_table_check(data, bytes, &upload->error);

	if (count < 0)
		upload->failed = true;
	else
		add_content(upload, root, data, count);
}

static bool is_table_of(const struct nc_upload_root *root, size_t index)
{
	return index >= root->first_table && index < root->first_table + root->table_count;
}

/* Only roots and tables are read here. */
static enum nc_block_need need_of(const struct nc_upload *upload, size_t index)
{
	for (size_t i = 0; i < upload->root_count; i++) {
		if (index == i || is_table_of(&upload->roots[i], index))
			return NC_NEED_PLAIN;
	}
	return NC_NEED_RECORD;
}

static void take_block(struct nc_upload *upload, size_t index, const struct nc_block_entry *block)
{
	size_t bytes = ntohl(block->ref.bytes);

	upload->held_bytes += bytes;
	if (block->ref.bytes != upload->record->refs[index].bytes) {
		FAIL(upload, "the manifest gives a block the wrong size");
		return;
	}
	for (size_t i = 0; i < upload->root_count; i++) {
		if (index == i)
			take_root(upload, i, nc_block_entry_plain(block), bytes);
		else if (is_table_of(&upload->roots[i], index))
			take_table(upload, i, nc_block_entry_plain(block), bytes);
	}
}

static void on_woken(struct nc_waiter *waiter, struct nc_block_entry *block,
		     enum nc_open_status status)
{
	struct nc_upload_lane *lane = container_of(waiter, struct nc_upload_lane, waiter);
	struct nc_upload *upload = lane->upload;

	if (status == NC_OPEN_HERE && !upload->failed) {
		nc_block_entry_save(block);
		take_block(upload, lane->index, block);
		lane->busy = false;
	} else if (++lane->tries == MOST_TRIES) {
		FAIL(upload, "it could not get block %s from %s",
		     nc_block_format(&block->ref.id).text,
		     upload->from_nodes ? "any node" : "this host");
	}
	event_active(upload->timer, 0, 0);
}

/* A copy that is already here is verified, so that publishing again mends a damaged store. */
static void obtain(struct nc_upload_lane *lane)
{
	struct nc_upload *upload = lane->upload;
	struct nc_block_entry *block =
		nc_block_cache_get(upload->cache, &upload->record->refs[lane->index]);

	if (!block) {
		nc_timer_set(upload->timer, 50 * NC_MS);
		return;
	}
	block->holds++;
	if (!lane->tries)
		nc_block_entry_doubt(block);
	lane->waiter.need = need_of(upload, lane->index);
	nc_block_entry_wait(block, &lane->waiter);
	lane->fetching = block->state == NC_BLOCK_EMPTY && !nc_block_entry_load(block);
	if (lane->fetching && upload->from_nodes)
		nc_fetch_seek(upload->fetcher, block, &upload->publisher.address, NC_OPEN_MOVING);
	else if (lane->fetching)
		nc_fetch_from(upload->fetcher, block, &upload->publisher, HOST_PATIENCE_NS);
	block->holds--;
	nc_block_entry_settle(block);
}

static void advance(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_upload *upload = context;
	bool busy = false;

	for (size_t i = 0; !upload->failed && i < NC_UPLOAD_LANES; i++) {
		struct nc_upload_lane *lane = &upload->lanes[i];

		if (!lane->busy && upload->next < upload->record->count)
			*lane = (struct nc_upload_lane){
				.waiter.wake = on_woken,
				.upload = upload,
				.index = upload->next++,
				.busy = true,
			};
		if (lane->busy && !lane->waiter.block)
			obtain(lane);
		busy |= lane->busy;
	}
	if (upload->failed || (!busy && upload->next == upload->record->count)) {
		nc_upload_stop(upload);
		upload->ended(upload, upload->failed ? upload->error.text : NULL);
	}
}

bool nc_upload_begin(struct nc_upload *upload)
{
	const struct nc_publication *publication = &upload->record->publication;
	const struct nc_block_ref roots[] = { publication->root, publication->root_v2 };

	upload->timer = evtimer_new(upload->cache->host->events, advance, upload);
	if (!upload->timer)
		return false;
	upload->root_count = publication->root_v2.bytes ? 2 : 1;
	add_refs(upload, roots, upload->root_count);
	event_active(upload->timer, 0, 0);
	return true;
}

void nc_upload_stop(struct nc_upload *upload)
{
	for (size_t i = 0; i < NC_UPLOAD_LANES; i++) {
		struct nc_block_entry *block = upload->lanes[i].waiter.block;

		nc_waiter_cancel(&upload->lanes[i].waiter);
		/* Others who wait for it must not wait for this host. */
		if (block && upload->lanes[i].fetching && !block->working)
			nc_block_entry_fail(block, NC_OPEN_AGAIN);
	}
	nc_event_free(upload->timer);
	upload->timer = NULL;
}
