#include "content/publications.h"

#include <errno.h>
#include <search.h>

#include "names/directory.h"
#include "util/text.h"

/* A withdrawal is kept for this long, to outrank an origin that was away. */
#define WITHDRAWAL_S (30 * 86400ULL)
#define REVIEW_S     3600 /* at most between two looks at them, as the clock may be set */
#define EXPIRY_BATCH 256

/* What the index holds for a name. */
struct own_name {
	struct nc_disk_record record; /* first: it starts with the name */
	struct nc_v1_map *v1_map;     /* or NULL */
};

/* A record that has left the index, and whose file is being deleted. */
struct nc_erasure {
	struct nc_job job;
	LIST_ENTRY(nc_erasure) link;
	const struct nc_disk *disk;
	char name[NC_GROUP_BYTES];
};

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

bool nc_publications_has(struct nc_publications *publications,
			 const struct nc_publication *publication)
{
	const struct nc_publication *own = nc_publications_find(publications, publication->name);

	return own && nc_publication_is_same(own, publication);
}

static void tell_watcher(const void *entry, VISIT order, void *context)
{
	const struct nc_disk_record *record = *(struct nc_disk_record *const *)entry;
	const struct nc_publications *publications = context;

	if (order == postorder || order == leaf)
		publications->changed(publications->watcher, record->publication.name, record);
}

void nc_publications_watch(struct nc_publications *publications, nc_publication_fn *changed,
			   void *watcher)
{
	publications->changed = changed;
	publications->watcher = watcher;
	twalk_r(publications->index, tell_watcher, publications);
}

void nc_publications_release(struct nc_publications *publications, struct nc_disk_record *record)
{
	for (size_t i = 0; i < record->count; i++)
		nc_store_unpin(publications->store, &record->refs[i].id);
	free(record->refs);
	record->refs = NULL;
	record->count = 0;
}

static struct own_name *add_name(struct nc_publications *publications,
				 const struct nc_publication *publication)
{
	struct own_name *own = calloc(1, sizeof(*own));

	if (own)
		own->record.publication = *publication;
	if (!own || !tsearch(own, &publications->index, compare)) {
		free(own);
		return NULL;
	}
	publications->count++;
	return own;
}

static struct own_name *own_name_of(struct nc_disk_record *record)
{
	return container_of(record, struct own_name, record);
}

/* Takes over the record's refs, their pins and @v1_map; or, without memory, returns false. */
static bool put(struct nc_publications *publications, const struct nc_disk_record *record,
		struct nc_v1_map *v1_map)
{
	struct nc_disk_record *old = find(publications, record->publication.name);
	struct own_name *own;

	if (!nc_v1_adapter_add(publications->v1, v1_map))
		return false;
	own = old ? own_name_of(old) : add_name(publications, &record->publication);
	if (!own)
		return false;
	nc_v1_adapter_release(publications->v1, own->v1_map);
	nc_publications_release(publications, &own->record);
	*own = (struct own_name){ *record, v1_map };
	if (publications->changed)
		publications->changed(publications->watcher, own->record.publication.name,
				      &own->record);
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

/* A group's last version has roots, but this node need not have their blocks. */
static int read_v1_map(struct nc_v1_map **map, const struct nc_disk *disk,
		       const struct nc_publication *publication, struct nc_error *error)
{
	*map = NULL;
	return publication->withdrawn ? 0 : nc_v1_map_read(map, disk, publication, error);
}

static void run_write(struct nc_job *job)
{
	struct nc_record_write *write = write_of(job);
	const struct nc_disk *disk = &write->publications->store->disk;
	int err;

	write->err = read_v1_map(&write->v1_map, disk, &write->record->publication, &write->error);
	err = disk->open && !write->err ? nc_disk_write_record(disk, write->record) : 0;
	if (err)
		write->err = fail_to_write(write, err);
}

static void end_write(struct nc_job *job)
{
	struct nc_record_write *write = write_of(job);

	LIST_REMOVE(write, link);
	if (!write->err && !put(write->publications, write->record, write->v1_map))
		write->err = fail_to_write(write, ENOMEM);
	if (write->err) {
		nc_v1_adapter_release(write->publications->v1, write->v1_map);
	} else {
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

void nc_publications_abandon_writes(struct nc_publications *publications)
{
	struct nc_record_write *write;

	LIST_FOREACH(write, &publications->writes, link)
		nc_v1_adapter_release(publications->v1, write->v1_map);
	LIST_INIT(&publications->writes);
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
	if (publications->changed)
		publications->changed(publications->watcher, record->publication.name, NULL);
	tdelete(record, &publications->index, compare);
	publications->count--;
	nc_v1_adapter_release(publications->v1, own_name_of(record)->v1_map);
	nc_publications_release(publications, record);
	erase(publications, record->publication.name);
	free(record);
}

void nc_publications_give_up(struct nc_publications *publications, const char *key,
			     const struct nc_publication *winner)
{
	struct nc_disk_record *record = find(publications, key);
	char name[4 * NC_GROUP_BYTES];

	if (!record)
		return;
	if (winner && !nc_is_last_of_group(winner))
		publications->host->ops->log("'%s' has been %s at another node",
					     nc_printable(name, sizeof(name), key),
					     winner->withdrawn ? "unpublished" : "published again");
	nc_directory_unbind(publications->host->directory, key);
	drop(publications, record);
}

static void on_superseded(void *publications, const struct nc_publication *winner)
{
	nc_publications_give_up(publications, winner->name, winner);
}

static uint64_t seconds_left(const struct nc_publication *publication)
{
	uint64_t end_s = nc_publication_time_ns(publication) / NC_SEC + WITHDRAWAL_S;
	uint64_t now_s = time(NULL);

	return nc_is_withdrawal(publication) ? end_s - MIN(now_s, end_s) : UINT64_MAX;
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
	for (size_t i = 0; i < review.count; i++)
		nc_publications_give_up(publications, review.expired[i]->publication.name, NULL);
	nc_timer_set(publications->expiry, MAX(review.next_s, 1) * NC_SEC);
}

static int take_up(void *context, const struct nc_disk_record *found)
{
	const struct nc_publication *publication = &found->publication;
	struct nc_disk_record record = { .publication = *publication };
	struct nc_publications *publications = context;
	struct nc_v1_map *v1_map;
	struct nc_error error;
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
	if (read_v1_map(&v1_map, &publications->store->disk, publication, &error))
		publications->host->ops->log(
			"this node cannot serve '%s' in version 1: %s; publish it again",
			publication->name, error.text);
	if (err || !put(publications, &record, v1_map)) {
		nc_v1_adapter_release(publications->v1, v1_map);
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

static void free_contents(const void *entry, VISIT order, void *v1)
{
	struct own_name *own = *(struct own_name *const *)entry;

	if (order != postorder && order != leaf)
		return;
	nc_v1_adapter_release(v1, own->v1_map);
	free(own->record.refs);
}

void nc_publications_close(struct nc_publications *publications)
{
	for (struct nc_erasure *erasure = LIST_FIRST(&publications->erasures), *next; erasure;
	     erasure = next) {
		next = LIST_NEXT(erasure, link);
		free(erasure);
	}
	nc_event_free(publications->expiry);
	twalk_r(publications->index, free_contents, publications->v1);
	tdestroy(publications->index, free);
}
