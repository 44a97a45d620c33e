#include "content/upload.h"

#include <errno.h>

#include "files/source/catalog.h"
#include "content/content.h"
#include "content/fetch.h"
#include "util/units.h"

#define HOST_PATIENCE_NS (5 * NC_SEC)
#define MOST_TRIES	 4

#define FAIL(intake, ...) \
	((intake)->failed = (intake)->failed || nc_fail(&(intake)->error, EIO, __VA_ARGS__))

static void refuse_for_room(struct nc_intake *intake)
{
	const struct nc_shelf *shelf = &intake->content->store.replicas.shelf;

	FAIL(intake, "its store of %s has no room for this beside what is published; raise `store`",
	     nc_format_size(shelf->capacity_bytes).text);
}

static void add_refs(struct nc_intake *intake, const struct nc_block_ref *refs, size_t count)
{
	struct nc_disk_record *record = intake->record;

	if (record->count + count > intake->room) {
		size_t room = 2 * (record->count + count);
		struct nc_block_ref *grown = reallocarray(record->refs, room, sizeof(*grown));

		if (!grown) {
			FAIL(intake, "it has no memory for the list of blocks");
			return;
		}
		record->refs = grown;
		intake->room = room;
	}
	for (size_t i = 0; !intake->failed && i < count; i++) {
		if (nc_block_is_segment(&refs[i].id) || !refs[i].bytes ||
		    ntohl(refs[i].bytes) > NC_BLOCK_BYTES)
			FAIL(intake, "the manifest names a block that cannot be");
		else if (nc_store_pin(intake->content, &refs[i], false))
			refuse_for_room(intake);
		else
			record->refs[record->count++] = refs[i];
	}
	/* Not sooner: a refusal evicts nothing, and no block is evicted just before it is pinned.
	 */
	if (!intake->failed)
		nc_store_fit(intake->content);
}

static void take_block(struct nc_intake *intake, size_t index, const struct nc_staged *block)
{
	size_t bytes = ntohl(block->ref.bytes);
	struct nc_root root;
	int count;

	intake->held_bytes += bytes;
	if (block->ref.bytes != intake->record->refs[index].bytes) {
		FAIL(intake, "the manifest gives a block the wrong size");
	} else if (!index && nc_root_parse(&root, block->data, bytes, &intake->error)) {
		intake->failed = true;
	} else if (!index) {
		intake->table_count = root.table_count;
		add_refs(intake, root.tables, root.table_count);
		add_refs(intake, root.listings, root.listing_count);
		add_refs(intake, root.blocks, root.block_count);
	} else if (index <= intake->table_count) {
		count = nc_table_check(block->data, bytes, &intake->error);
		intake->failed |= count < 0;
		add_refs(intake, (const void *)block->data, MAX(count, 0));
	}
}

static void on_woken(struct nc_waiter *waiter, struct nc_staged *block, enum nc_open_status status)
{
	struct nc_intake_lane *lane = container_of(waiter, struct nc_intake_lane, waiter);
	struct nc_intake *intake = lane->intake;

	if (status == NC_OPEN_HERE && !intake->failed) {
		nc_stage_save(block);
		take_block(intake, lane->index, block);
		lane->busy = false;
	} else if (++lane->tries == MOST_TRIES) {
		FAIL(intake, "it could not get block %s from this host",
		     nc_block_format(&block->ref.id).text);
	}
	event_active(intake->timer, 0, 0);
}

/* A copy that is already here is verified, so that publishing again mends a damaged store. */
static void obtain(struct nc_intake_lane *lane)
{
	struct nc_intake *intake = lane->intake;
	struct nc_staged *block = nc_stage_get(intake->content, &intake->record->refs[lane->index]);

	if (!block) {
		nc_timer_set(intake->timer, 50 * NC_MS);
		return;
	}
	block->holds++;
	if (!lane->tries)
		nc_stage_doubt(block);
	if (block->state == NC_STAGED_READY) {
		on_woken(&lane->waiter, block, NC_OPEN_HERE);
	} else {
		nc_stage_wait(block, &lane->waiter);
		lane->fetching = block->state == NC_STAGED_EMPTY && !nc_stage_load(block);
		if (lane->fetching)
			nc_fetch_from(block, &intake->host, HOST_PATIENCE_NS);
	}
	block->holds--;
	nc_stage_settle(block);
}

static void advance(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_intake *intake = context;
	bool busy = false;

	for (size_t i = 0; !intake->failed && i < NC_INTAKE_LANES; i++) {
		struct nc_intake_lane *lane = &intake->lanes[i];

		if (!lane->busy && intake->next < intake->record->count)
			*lane = (struct nc_intake_lane){
				.waiter.wake = on_woken,
				.intake = intake,
				.index = intake->next++,
				.busy = true,
			};
		if (lane->busy && !lane->waiter.block)
			obtain(lane);
		busy |= lane->busy;
	}
	if (intake->failed || (!busy && intake->next == intake->record->count)) {
		nc_intake_stop(intake);
		intake->ended(intake, intake->failed ? intake->error.text : NULL);
	}
}

bool nc_intake_begin(struct nc_intake *intake)
{
	intake->timer = evtimer_new(intake->content->node->events, advance, intake);
	if (!intake->timer)
		return false;
	add_refs(intake, &intake->record->publication.root, 1);
	event_active(intake->timer, 0, 0);
	return true;
}

void nc_intake_stop(struct nc_intake *intake)
{
	for (size_t i = 0; i < NC_INTAKE_LANES; i++) {
		struct nc_staged *block = intake->lanes[i].waiter.block;

		nc_stage_cancel(&intake->lanes[i].waiter);
		/* Others who wait for it must not wait for this host. */
		if (block && intake->lanes[i].fetching && !block->working)
			nc_stage_fail(block, NC_OPEN_AGAIN);
	}
	nc_event_free(intake->timer);
	intake->timer = NULL;
}
