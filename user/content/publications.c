#include "content/publications.h"

#include <errno.h>
#include <search.h>

#include "names/directory.h"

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

static struct nc_disk_record *find(struct nc_publications *publications, const char *name)
{
	struct nc_disk_record **found = tfind(name, &publications->index, compare);

	return found ? *found : NULL;
}

const struct nc_publication *nc_publications_find(struct nc_publications *publications,
						  const char *name)
{
	const struct nc_disk_record *record = find(publications, name);

	return record ? &record->publication : NULL;
}

void nc_publications_release(struct nc_publications *publications, struct nc_disk_record *record)
{
	for (size_t i = 0; i < record->count; i++)
		nc_store_unpin(publications->store, &record->refs[i].id);
	free(record->refs);
	record->refs = NULL;
	record->count = 0;
}

/* Takes over the record's refs and their pins; or returns false without memory. */
static bool put(struct nc_publications *publications, const struct nc_disk_record *record)
{
	struct nc_disk_record *kept = find(publications, record->publication.name);

	if (kept) {
		nc_publications_release(publications, kept);
		*kept = *record;
		return true;
	}
	kept = malloc(sizeof(*kept));
	if (kept)
		*kept = *record;
	if (!kept || !tsearch(kept, &publications->index, compare)) {
		free(kept);
		return false;
	}
	publications->count++;
	return true;
}

static struct nc_record_write *write_of(struct nc_job *job)
{
	return container_of(job, struct nc_record_write, job);
}

static int fail_to_write(struct nc_record_write *write, int err)
{
	return nc_fail(&write->error, err, "it cannot write its store: %s", strerror(err));
}

static void run_write(struct nc_job *job)
{
	struct nc_record_write *write = write_of(job);
	const struct nc_disk *disk = &write->publications->store->disk;
	int err = disk->open ? nc_disk_write_record(disk, write->record) : 0;

	write->err = err ? fail_to_write(write, err) : 0;
}

static void end_write(struct nc_job *job)
{
	struct nc_record_write *write = write_of(job);

	LIST_REMOVE(write, link);
	if (!write->err && !put(write->publications, write->record))
		write->err = fail_to_write(write, ENOMEM);
	if (!write->err) {
		write->record->refs = NULL;
		write->record->count = 0;
	}
	write->ended(write, write->err ? write->error.text : NULL);
}

/* Every write of the record's blocks has ended. The name changes only if they all went well. */
static void on_blocks_written(struct nc_job *job)
{
	struct nc_record_write *write = write_of(job);
	struct nc_publications *publications = write->publications;

	for (size_t i = 0; i < write->record->count; i++) {
		if (!nc_store_find(publications->store, &write->record->refs[i].id)) {
			write->err = fail_to_write(write, publications->store->last_errno ?: EIO);
			end_write(job);
			return;
		}
	}
	nc_submit_disk_job(&publications->scheduler->record_jobs, job, run_write, end_write);
}

void nc_publications_write(struct nc_publications *publications, struct nc_record_write *write)
{
	write->publications = publications;
	LIST_INSERT_HEAD(&publications->writes, write, link);
	nc_submit_disk_job(&publications->scheduler->block_jobs, &write->job, NULL,
			   on_blocks_written);
}

static bool is_being_written(const struct nc_publications *publications, const char *name)
{
	const struct nc_record_write *write;

	LIST_FOREACH(write, &publications->writes, link) {
		if (!strcmp(write->record->publication.name, name))
			return true;
	}
	return false;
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

/* If the file stays, its record is superseded or expires again after the next start. */
static void erase(struct nc_publications *publications, const char *name)
{
	struct nc_erasure *erasure;

	if (!publications->store->disk.open || is_being_written(publications, name) ||
	    !(erasure = calloc(1, sizeof(*erasure))))
		return;
	erasure->disk = &publications->store->disk;
	memcpy(erasure->name, name, sizeof(erasure->name));
	LIST_INSERT_HEAD(&publications->erasures, erasure, link);
	nc_submit_disk_job(&publications->scheduler->record_jobs, &erasure->job, run_erasure,
			   end_erasure);
}

static void drop(struct nc_publications *publications, struct nc_disk_record *record)
{
	tdelete(record, &publications->index, compare);
	publications->count--;
	nc_publications_release(publications, record);
	erase(publications, record->publication.name);
	free(record);
}

static void on_superseded(void *context, const struct nc_publication *winner)
{
	struct nc_publications *publications = context;
	struct nc_disk_record *record = find(publications, winner->name);

	if (!record)
		return;
	publications->host->ops->log("'%s' has been %s at another node", winner->name,
				     winner->withdrawn ? "unpublished" : "published again");
	drop(publications, record);
}

static uint64_t seconds_left(const struct nc_publication *publication)
{
	uint64_t end_s = be64toh(publication->version) / NC_SEC + WITHDRAWAL_S, now_s = time(NULL);

	return publication->withdrawn ? end_s - MIN(now_s, end_s) : UINT64_MAX;
}

struct expiry_review {
	struct nc_disk_record *expired[EXPIRY_BATCH];
	size_t count;
	uint64_t next_s;
};

static void review_record(const void *entry, VISIT order, void *context)
{
	struct nc_disk_record *record = *(struct nc_disk_record *const *)entry;
	struct expiry_review *review = context;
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
	struct expiry_review review = { .next_s = REVIEW_S };
	struct nc_publications *publications = context;

	twalk_r(publications->index, review_record, &review);
	for (size_t i = 0; i < review.count; i++) {
		nc_directory_unbind(publications->host->directory,
				    review.expired[i]->publication.name);
		drop(publications, review.expired[i]);
	}
	nc_timer_set(publications->expiry, MAX(review.next_s, 1) * NC_SEC);
}

static int take_up(void *context, const struct nc_disk_record *found)
{
	const struct nc_publication *publication = &found->publication;
	struct nc_disk_record record = { .publication = *publication };
	struct nc_publications *publications = context;
	int err;

	if (!seconds_left(publication)) {
		nc_disk_delete_record(&publications->store->disk, publication->name);
		return 0;
	}
	record.refs = calloc(found->count + 1, sizeof(*record.refs));
	err = record.refs ? 0 : -ENOMEM;
	/* What is published stays, even if the budget has been lowered since. */
	while (!err && record.count < found->count) {
		record.refs[record.count] = found->refs[record.count];
		err = nc_store_pin(publications->store, &record.refs[record.count], true);
		record.count += !err;
	}
	if (err || !put(publications, &record)) {
		nc_publications_release(publications, &record);
		return -ENOMEM;
	}
	nc_directory_bind(publications->host->directory, publication, NULL, NULL);
	return 0;
}

static void report_damage(void *context, const char *path, const char *file)
{
	struct nc_publications *publications = context;

	publications->host->ops->log("%s/names/%s is damaged; publish that name again", path, file);
}

int nc_publications_open(struct nc_publications *publications, struct nc_error *error)
{
	nc_directory_on_superseded(publications->host->directory, on_superseded, publications);
	publications->expiry = evtimer_new(publications->host->events, expire, publications);
	if (!publications->expiry)
		return nc_fail(error, ENOMEM, "no memory for a timer");
	nc_timer_set(publications->expiry, 0);
	if (!publications->store->disk.open)
		return 0;
	return nc_disk_list_records(&publications->store->disk, take_up, report_damage,
				    publications, error);
}

static void free_record(void *record)
{
	free(((struct nc_disk_record *)record)->refs);
	free(record);
}

void nc_publications_close(struct nc_publications *publications)
{
	for (struct nc_erasure *erasure = LIST_FIRST(&publications->erasures), *next; erasure;
	     erasure = next) {
		next = LIST_NEXT(erasure, link);
		free(erasure);
	}
	nc_event_free(publications->expiry);
	tdestroy(publications->index, free_record);
}
