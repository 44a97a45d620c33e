#include "content/copies.h"

#include <errno.h>

#include "names/binary_tree.h"
#include "names/protocol.h"
#include "util/text.h"

#define REVIEW_NS      (2 * NC_SEC)  /* between two reviews of a name, or half as much again */
#define REVIEW_COST_NS (10 * NC_MS)  /* many names make that longer, to spare the resolver */
#define GRACE_NS       (8 * NC_SEC)  /* for a node that is only restarting */
#define HURRY_NS       (20 * NC_SEC) /* the longest that a publisher waits for a GNRS in doubt */
#define MOST_ASKED     (2 * NC_MAX_HOLDERS)

/* This node's copy of one publication. */
struct own_copy {
	char key[NC_GROUP_BYTES]; /* first: the index compares it */
	struct nc_copies *copies;
	const struct nc_disk_record *record;
	struct nc_block_id id; /* offered while the copy is whole */
	bool whole;
	uint64_t damage; /* the store's count of lost blocks when it was last found whole */

	struct event *timer;
	struct nc_question *question;
	struct nc_address origin; /* the node that has the name bound; zero is this one */
	struct nc_address others[NC_MAX_HOLDERS];
	unsigned int other_count;
	uint64_t short_since_ns; /* or 0 */

	struct nc_address asked[MOST_ASKED]; /* in this attempt at the missing copies */
	unsigned int asked_count, pending;
	char refusal[400]; /* the last that one of them gave */

	uint64_t
		hurried_ns; /* while a publisher waits, since when the GNRS has said nothing sure */
	struct nc_error failure; /* of the last attempt, or empty */
};

static struct nc_block_id id_of_stores(void)
{
	static const char text[] = "nearcast 1 nodes with a store";
	struct nc_block_id id = {};

	nc_block_name(&id, text, strlen(text));
	return id;
}

static struct nc_block_id id_of_copies(const struct nc_publication *publication)
{
	struct {
		char label[24];
		char key[NC_GROUP_BYTES];
		__be64 version;
		struct nc_block_id root;
	} fields = { "nearcast 1 copies", "", publication->version, publication->root.id };
	struct nc_block_id id = {};

	memcpy(fields.key, publication->name, strlen(publication->name));
	nc_block_name(&id, &fields, sizeof(fields));
	return id;
}

struct nc_question *nc_copies_locate_stores(struct nc_directory *directory, nc_answer_fn *answer,
					    void *owner)
{
	struct nc_block_id id = id_of_stores();

	return nc_directory_locate(directory, &id, NC_SCOPE_GLOBAL, answer, owner);
}

/* A publication with one copy registers no ID of its own, but its origin pins its root. */
struct nc_question *nc_copies_locate(struct nc_directory *directory,
				     const struct nc_publication *publication, nc_answer_fn *answer,
				     void *owner)
{
	struct nc_block_id id =
		publication->copies > 1 ? id_of_copies(publication) : publication->root.id;

	return nc_directory_locate(directory, &id, NC_SCOPE_GLOBAL, answer, owner);
}

static struct own_copy *find(struct nc_copies *copies, const struct nc_publication *publication)
{
	struct own_copy *copy = nc_bst_find(&copies->index, publication->name, nc_name_compare);

	return copy && !nc_publication_compare(&copy->record->publication, publication) ? copy
											: NULL;
}

unsigned int nc_copies_count(struct nc_copies *copies, const struct nc_publication *publication,
			     const struct nc_answer *answer)
{
	const struct own_copy *copy = find(copies, publication);

	if (publication->copies > 1)
		return answer->count + (copy && copy->whole);
	for (unsigned int i = 0; i < answer->count; i++) {
		if (answer->holders[i].origin)
			return 1;
	}
	return !nc_ip_is_set(&publication->origin.ip) && !copies->probe.lost;
}

static bool has_every_block(const struct own_copy *copy)
{
	for (size_t i = 0; i < copy->record->count; i++) {
		if (!nc_store_find(copy->copies->publications->store, &copy->record->refs[i].id))
			return false;
	}
	return true;
}

/* A copy that lacks a block does not count. The others then ask for one, which mends it. */
static void check_blocks(struct own_copy *copy)
{
	struct nc_content_host *host = copy->copies->host;
	uint64_t damage = host->count.replicas_corrupt + host->count.store_failures;

	if (copy->copies->probe.lost)
		copy->whole = false;
	else if (!copy->whole || copy->damage != damage)
		copy->whole = has_every_block(copy);
	copy->damage = damage;
	if (copy->whole)
		nc_directory_offer(host->directory, &copy->id, true);
	else
		nc_directory_retract(host->directory, &copy->id);
}

static void rest(struct own_copy *copy)
{
	uint64_t period_ns = MAX(REVIEW_NS, copy->copies->count * REVIEW_COST_NS);

	nc_timer_set(copy->timer, copy->hurried_ns && !copy->pending
					  ? 100 * NC_MS
					  : period_ns + nc_random_id() % (period_ns / 2));
}

static void await(struct own_copy *copy, struct nc_question *question)
{
	copy->question = question;
	if (!question)
		rest(copy);
}

static unsigned int held(const struct own_copy *copy)
{
	return copy->other_count + copy->whole;
}

static void end_attempt(struct own_copy *copy)
{
	copy->asked_count = 0;
	copy->hurried_ns = 0;
	*copy->refusal = '\0';
}

/* It is tried again after the usual wait. */
static void fail_attempt(struct own_copy *copy, const char *reason)
{
	const struct nc_publication *publication = &copy->record->publication;
	struct nc_error before = copy->failure;
	char name[4 * NC_GROUP_BYTES];

	nc_fail(&copy->failure, EIO, "has only %u of its %u copies: %s", held(copy),
		publication->copies, reason);
	if (strcmp(before.text, copy->failure.text) != 0)
		copy->copies->host->ops->log("'%s' %s", nc_printable(name, sizeof(name), copy->key),
					     copy->failure.text);
	copy->short_since_ns = nc_now_ns();
	end_attempt(copy);
}

/* Ends the review, and returns false, unless the GNRS has given an answer that it is sure of. */
static bool is_sure(struct own_copy *copy, const struct nc_answer *answer)
{
	copy->question = NULL;
	if (!answer->doubt && answer->status != -EACCES)
		return true;
	if (copy->hurried_ns && copy->hurried_ns + HURRY_NS < nc_now_ns())
		fail_attempt(copy, "the resolver does not answer");
	rest(copy);
	return false;
}

/* Every node ranks the stores alike for one content, so that those that miss a copy ask the same.
 */
static uint64_t rank_of(const struct own_copy *copy, const struct nc_address *node)
{
	struct {
		struct nc_block_id root;
		struct nc_address node;
	} fields = { copy->record->publication.root.id, *node };
	struct nc_block_id hash = {};
	uint64_t rank;

	nc_block_name(&hash, &fields, sizeof(fields));
	memcpy(&rank, hash.bytes, sizeof(rank));
	return be64toh(rank);
}

static const struct nc_address *choose_store(const struct own_copy *copy,
					     const struct nc_answer *stores)
{
	const struct nc_address *best = NULL;

	for (unsigned int i = 0; i < stores->count && copy->asked_count < MOST_ASKED; i++) {
		const struct nc_address *node = &stores->holders[i].node;

		if (!nc_address_among(node, copy->others, copy->other_count) &&
		    !nc_address_among(node, copy->asked, copy->asked_count) &&
		    (!best || rank_of(copy, node) > rank_of(copy, best)))
			best = node;
	}
	return best;
}

static void on_stores(void *context, const struct nc_answer *answer)
{
	struct own_copy *copy = context;
	const struct nc_publication *publication = &copy->record->publication;
	const struct nc_address *node;

	if (!is_sure(copy, answer))
		return;
	while (held(copy) + copy->pending < publication->copies &&
	       (node = choose_store(copy, answer))) {
		copy->asked[copy->asked_count++] = *node;
		copy->pending +=
			nc_copy_requests_add(&copy->copies->requests, node, publication, copy);
	}
	if (!copy->pending)
		fail_attempt(copy, *copy->refusal ? copy->refusal : "no other node has a store");
	rest(copy);
}

static void on_copied(void *context, const struct nc_address *node, const char *failure)
{
	struct own_copy *copy = context;
	char reason[300];

	copy->pending--;
	if (failure)
		snprintf(copy->refusal, sizeof(copy->refusal), "node %s: %s",
			 nc_address_format(node).text,
			 nc_printable(reason, sizeof(reason), failure));
	/* An answer that is on its way may be from before this. */
	nc_question_cancel(copy->question);
	copy->question = NULL;
	nc_timer_set(copy->timer, 0);
}

/*
 * The node that has the name bound keeps its copy, so that all cannot let go at once. A protected
 * name keeps every copy, as anyone can tell the resolver that it has one.
 */
static bool is_surplus(const struct own_copy *copy)
{
	const struct nc_publication *publication = &copy->record->publication;

	return copy->other_count >= publication->copies && !copy->hurried_ns &&
	       nc_address_among(&copy->origin, copy->others, copy->other_count) &&
	       !nc_directory_has_publishers(copy->copies->host->directory) &&
	       !nc_guard_protects(nc_directory_guard(copy->copies->host->directory), publication);
}

static void on_others(void *context, const struct nc_answer *answer)
{
	struct own_copy *copy = context;
	const struct nc_publication *publication = &copy->record->publication;
	struct nc_directory *directory = copy->copies->host->directory;
	uint64_t now_ns = nc_now_ns();

	if (!is_sure(copy, answer))
		return;
	copy->hurried_ns = copy->hurried_ns ? now_ns : 0;
	for (copy->other_count = 0; copy->other_count < answer->count; copy->other_count++)
		copy->others[copy->other_count] = answer->holders[copy->other_count].node;
	if (is_surplus(copy)) {
		nc_publications_give_up(copy->copies->publications, copy->key, NULL);
		return;
	}
	/* The name would not outlive its origin for long. */
	if (copy->whole && nc_ip_is_set(&copy->origin.ip) &&
	    !nc_address_among(&copy->origin, copy->others, copy->other_count))
		nc_directory_bind(directory, publication, NULL, NULL);
	if (held(copy) >= publication->copies) {
		copy->short_since_ns = 0;
		*copy->failure.text = '\0';
		end_attempt(copy);
	} else {
		copy->short_since_ns = copy->short_since_ns ?: now_ns;
	}
	if (copy->short_since_ns && (copy->hurried_ns || copy->short_since_ns + GRACE_NS <= now_ns))
		await(copy, nc_copies_locate_stores(directory, on_stores, copy));
	else
		rest(copy);
}

/* Only the node that bound the name last is told when it changes, so the others must ask. */
static void on_name(void *context, const struct nc_answer *answer)
{
	struct own_copy *copy = context;
	const struct nc_publication *ours = &copy->record->publication;
	const struct nc_publication *found = answer->from_gnrs ? answer->publications : NULL;
	struct nc_directory *directory = copy->copies->host->directory;
	bool allowed = nc_guard_still_allows(nc_directory_guard(directory), ours);
	int order = found ? nc_publication_compare(found, ours) : -1;

	if (!is_sure(copy, answer))
		return;
	if (order > 0 || (found && order && !allowed)) {
		nc_publications_give_up(copy->copies->publications, copy->key, found);
		return;
	}
	if (!allowed) {
		fail_attempt(copy, "`publishers` no longer allows it");
		rest(copy);
		return;
	}
	if (order < 0)
		nc_directory_bind(directory, ours, NULL, NULL);
	copy->origin = order ? (struct nc_address){} : answer->origin;
	await(copy, nc_copies_locate(directory, ours, on_others, copy));
}

static void review(int fd UNUSED, short what UNUSED, void *context)
{
	struct own_copy *copy = context;

	nc_store_probe_run(&copy->copies->probe);
	check_blocks(copy);
	await(copy, nc_directory_look_up(copy->copies->host->directory, copy->key, on_name, copy));
}

void nc_copies_hurry(struct nc_copies *copies, const char *key)
{
	struct own_copy *copy = nc_bst_find(&copies->index, key, nc_name_compare);

	if (!copy)
		return;
	copy->hurried_ns = nc_now_ns();
	if (!copy->question)
		nc_timer_set(copy->timer, 0);
}

int nc_copies_outcome(struct nc_copies *copies, const struct nc_publication *publication,
		      struct nc_error *error)
{
	const struct own_copy *copy = find(copies, publication);

	if (!copy)
		return -ESTALE;
	if (copy->hurried_ns)
		return -EINPROGRESS;
	*error = copy->failure;
	return held(copy) >= publication->copies ? 0 : -EIO;
}

static void stop(struct own_copy *copy)
{
	nc_copy_requests_cancel(&copy->copies->requests, copy);
	nc_question_cancel(copy->question);
	nc_event_free(copy->timer);
}

static void add(struct nc_copies *copies, const struct nc_disk_record *record)
{
	struct own_copy *copy = nc_bst_add(&copies->index, record->publication.name, NC_GROUP_BYTES,
					   sizeof(*copy), nc_name_compare);

	if (copy && !(copy->timer = evtimer_new(copies->host->events, review, copy))) {
		nc_bst_free(&copies->index, copy, nc_name_compare);
		copy = NULL;
	}
	if (!copy) {
		copies->host->ops->log("there is no memory to look after a name's copies");
		return;
	}
	copy->copies = copies;
	copy->record = record;
	copy->id = id_of_copies(&record->publication);
	copies->count++;
	check_blocks(copy);
	rest(copy);
}

static void on_change(void *owner, const char *key, const struct nc_disk_record *record)
{
	struct nc_copies *copies = owner;
	struct own_copy *copy = nc_bst_find(&copies->index, key, nc_name_compare);
	struct nc_block_id id =
		record ? id_of_copies(&record->publication) : (struct nc_block_id){};

	if (copy && record && nc_block_equal(&copy->id, &id) && record->publication.copies > 1) {
		check_blocks(copy);
		return;
	}
	if (copy) {
		nc_directory_retract(copies->host->directory, &copy->id);
		stop(copy);
		nc_bst_free(&copies->index, copy, nc_name_compare);
		copies->count--;
	}
	if (record && record->publication.copies > 1)
		add(copies, record);
}

static void on_store_lost(struct nc_store_probe *probe)
{
	struct nc_copies *copies = container_of(probe, struct nc_copies, probe);
	struct nc_block_id stores = id_of_stores();

	nc_directory_retract(copies->host->directory, &stores);
	copies->host->ops->log(
		"%s is gone or cannot be written, so other nodes take over its copies; mend it, and restart this daemon",
		probe->store->disk.path);
}

int nc_copies_open(struct nc_copies *copies, struct nc_publications *publications,
		   struct nc_error *error)
{
	struct nc_content_host *host = publications->host;
	struct nc_block_id stores = id_of_stores();

	*copies = (struct nc_copies){
		.host = host,
		.publications = publications,
		.requests = { .host = host, .ended = on_copied },
		.probe = { .store = publications->store, .on_loss = on_store_lost },
	};
	if (!publications->store->disk.open)
		return 0;
	if (!nc_directory_offer(host->directory, &stores, false))
		return nc_fail(error, ENOMEM, "no memory for the copies of names");
	nc_publications_watch(publications, on_change, copies);
	return 0;
}

static void free_copy(void *copy)
{
	stop(copy);
	free(copy);
}

void nc_copies_close(struct nc_copies *copies)
{
	tdestroy(copies->index, free_copy);
}
