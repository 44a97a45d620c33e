#include <errno.h>
#include <search.h>

#include "names/directory.h"
#include "content/content.h"
#include "node/log.h"

/* A withdrawal is kept for this long, to outrank an origin that was away. */
#define WITHDRAWAL_S (30 * 86400ULL)
#define REVIEW_S     3600 /* at most between two looks at them, as the clock may be set */
#define EXPIRY_BATCH 256

/* A record that has left the index, and whose file is being deleted. */
struct nc_erasure {
	struct nc_job job;
	LIST_ENTRY(nc_erasure) link;
	const struct nc_disk *disk;
	char name[NC_GROUP_BYTES];
};

/* A record starts with its name. */
static int compare(const void *a, const void *b)
{
	return strcmp(a, b);
}

static struct nc_disk_record *find(struct nc_content *content, const char *name)
{
	struct nc_disk_record **found = tfind(name, &content->publications.index, compare);

	return found ? *found : NULL;
}

const struct nc_publication *nc_publications_find(struct nc_content *content, const char *name)
{
	const struct nc_disk_record *record = find(content, name);

	return record ? &record->publication : NULL;
}

void nc_publications_release(struct nc_content *content, struct nc_disk_record *record)
{
	for (size_t i = 0; i < record->count; i++)
		nc_store_unpin(content, &record->refs[i].id);
	free(record->refs);
	record->refs = NULL;
	record->count = 0;
}

bool nc_publications_put(struct nc_content *content, const struct nc_disk_record *record)
{
	struct nc_disk_record *kept = find(content, record->publication.name);

	if (kept) {
		nc_publications_release(content, kept);
		*kept = *record;
		return true;
	}
	kept = malloc(sizeof(*kept));
	if (kept)
		*kept = *record;
	if (!kept || !tsearch(kept, &content->publications.index, compare)) {
		free(kept);
		return false;
	}
	content->publications.count++;
	return true;
}

static void run_erasure(struct nc_job *job)
{
	const struct nc_erasure *erasure = container_of(job, struct nc_erasure, job);

	nc_disk_delete_record(erasure->disk, erasure->name);
}

static void end_erasure(struct nc_job *job)
{
	struct nc_erasure *erasure = container_of(job, struct nc_erasure, job);

	LIST_REMOVE(erasure, link);
	free(erasure);
}

/* A file that is left behind loses, or expires, again at the next start. */
static void erase(struct nc_content *content, const char *name)
{
	struct nc_erasure *erasure;

	if (!content->store.disk.open || nc_desk_is_changing(content, name) ||
	    !(erasure = calloc(1, sizeof(*erasure))))
		return;
	erasure->disk = &content->store.disk;
	memcpy(erasure->name, name, sizeof(erasure->name));
	LIST_INSERT_HEAD(&content->publications.erasures, erasure, link);
	nc_pool_submit_serial(&content->disk_jobs, &erasure->job, run_erasure, end_erasure);
}

static void drop(struct nc_content *content, struct nc_disk_record *record)
{
	tdelete(record, &content->publications.index, compare);
	content->publications.count--;
	nc_publications_release(content, record);
	erase(content, record->publication.name);
	free(record);
}

static void on_superseded(void *content, const struct nc_publication *winner)
{
	struct nc_disk_record *record = find(content, winner->name);

	if (!record)
		return;
	nc_log("'%s' has been %s at another node", winner->name,
	       winner->withdrawn ? "unpublished" : "published again");
	drop(content, record);
}

static uint64_t seconds_left(const struct nc_publication *publication)
{
	uint64_t end_s = be64toh(publication->version) / NC_SEC + WITHDRAWAL_S, now_s = time(NULL);

	return publication->withdrawn ? end_s - MIN(now_s, end_s) : UINT64_MAX;
}

struct review {
	struct nc_disk_record *expired[EXPIRY_BATCH];
	size_t count;
	uint64_t next_s;
};

static void review_record(const void *entry, VISIT order, void *context)
{
	struct nc_disk_record *record = *(struct nc_disk_record *const *)entry;
	struct review *review = context;
	uint64_t left_s;

	if (order != postorder && order != leaf)
		return;
	left_s = seconds_left(&record->publication);
	if (!left_s && review->count < EXPIRY_BATCH)
		review->expired[review->count++] = record;
	else
		review->next_s = MIN(review->next_s, left_s);
}

static void expire(int fd UNUSED, short what UNUSED, void *context)
{
	struct review review = { .next_s = REVIEW_S };
	struct nc_content *content = context;

	twalk_r(content->publications.index, review_record, &review);
	for (size_t i = 0; i < review.count; i++) {
		nc_directory_unbind(content->node->directory, review.expired[i]->publication.name);
		drop(content, review.expired[i]);
	}
	nc_timer_set(content->publications.expiry, MAX(review.next_s, 1) * NC_SEC);
}

static int take_up(void *context, const struct nc_disk_record *found)
{
	const struct nc_publication *publication = &found->publication;
	struct nc_disk_record record = { .publication = *publication };
	struct nc_content *content = context;
	int err;

	if (!seconds_left(publication)) {
		nc_disk_delete_record(&content->store.disk, publication->name);
		return 0;
	}
	record.refs = calloc(found->count + 1, sizeof(*record.refs));
	err = record.refs ? 0 : -ENOMEM;
	/* What is published stays, even if the budget has been lowered since. */
	while (!err && record.count < found->count) {
		record.refs[record.count] = found->refs[record.count];
		err = nc_store_pin(content, &record.refs[record.count], true);
		record.count += !err;
	}
	if (err || !nc_publications_put(content, &record)) {
		nc_publications_release(content, &record);
		return -ENOMEM;
	}
	nc_directory_bind(content->node->directory, publication, NULL, NULL);
	return 0;
}

static void report_damage(const char *path, const char *file)
{
	nc_log("%s/names/%s is damaged; publish that name again", path, file);
}

int nc_publications_open(struct nc_content *content, struct nc_error *error)
{
	nc_directory_on_superseded(content->node->directory, on_superseded, content);
	content->publications.expiry = evtimer_new(content->node->events, expire, content);
	if (!content->publications.expiry)
		return nc_fail(error, ENOMEM, "no memory for a timer");
	nc_timer_set(content->publications.expiry, 0);
	if (!content->store.disk.open)
		return 0;
	return nc_disk_list_records(&content->store.disk, take_up, report_damage, content, error);
}

static void free_record(void *record)
{
	free(((struct nc_disk_record *)record)->refs);
	free(record);
}

void nc_publications_close(struct nc_content *content)
{
	struct nc_publications *publications = &content->publications;

	for (struct nc_erasure *erasure = LIST_FIRST(&publications->erasures), *next; erasure;
	     erasure = next) {
		next = LIST_NEXT(erasure, link);
		free(erasure);
	}
	nc_event_free(publications->expiry);
	tdestroy(publications->index, free_record);
}
