#include "content/upload.h"

#include <errno.h>

#include "format/root.h"
#include "util/units.h"

#define HOST_PATIENCE_NS (5 * NC_SEC)
#define MOST_TRIES	 4

#define FAIL(upload, ...) \
	((upload)->failed = (upload)->failed || nc_fail(&(upload)->error, EIO, __VA_ARGS__))

static void refuse_for_room(struct nc_upload *upload)
{
	const struct nc_shelf *shelf = &upload->cache->store->replicas.shelf;

	FAIL(upload, "its store of %s has no room for this beside what is published; raise `store`",
	     nc_format_size(shelf->capacity_bytes).text);
}

static void add_refs(struct nc_upload *upload, const struct nc_block_ref *refs, size_t count)
{
	struct nc_disk_record *record = upload->record;

	if (record->count + count > upload->room) {
		size_t room = 2 * (record->count + count);
		struct nc_block_ref *grown = reallocarray(record->refs, room, sizeof(*grown));

		if (!grown) {
			FAIL(upload, "it has no memory for the list of blocks");
			return;
		}
		record->refs = grown;
		upload->room = room;
	}
	for (size_t i = 0; !upload->failed && i < count; i++) {
		if (nc_block_is_segment(&refs[i].id) || !refs[i].bytes ||
		    ntohl(refs[i].bytes) > NC_BLOCK_BYTES)
			FAIL(upload, "the manifest names a block that cannot be");
		else if (nc_store_pin(upload->cache->store, &refs[i], false))
			refuse_for_room(upload);
		else
			record->refs[record->count++] = refs[i];
	}
	/* Eviction comes last, so that a refusal evicts nothing, and none of these is a victim. */
	if (!upload->failed)
		nc_store_fit(upload->cache->store);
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
	if (root == upload->root_count - 1)
		add_refs(upload, refs, count);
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

static void take_block(struct nc_upload *upload, size_t index, const struct nc_block_entry *block)
{
	size_t bytes = ntohl(block->ref.bytes);

	upload->held_bytes += bytes;
	if (block->ref.bytes != upload->record->refs[index].bytes) {
		FAIL(upload, "the manifest gives a block the wrong size");
		return;
	}
	for (size_t i = 0; i < upload->root_count; i++) {
		const struct nc_upload_root *root = &upload->roots[i];

		if (index == i)
			take_root(upload, i, block->data, bytes);
		else if (index >= root->first_table &&
			 index < root->first_table + root->table_count)
			take_table(upload, i, block->data, bytes);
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
		FAIL(upload, "it could not get block %s from this host",
		     nc_block_format(&block->ref.id).text);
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
	if (block->state == NC_BLOCK_READY) {
		on_woken(&lane->waiter, block, NC_OPEN_HERE);
	} else {
		nc_block_entry_wait(block, &lane->waiter);
		lane->fetching = block->state == NC_BLOCK_EMPTY && !nc_block_entry_load(block);
		if (lane->fetching)
			nc_fetch_from(upload->fetcher, block, &upload->publisher, HOST_PATIENCE_NS);
	}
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
