#include "content/name_changes.h"

#include <errno.h>
#include <inttypes.h>

#include "names/protocol.h"

#define RIVAL_NS (500 * NC_MS) /* a publisher repeats its request five times in this */

#define REFUSE(exchange, ...) nc_exchange_refuse(exchange, NC_REFUSAL_OTHER, __VA_ARGS__)

static struct nc_directory *directory_of(const struct nc_name_exchange *exchange)
{
	return exchange->requests->host->directory;
}

static bool is(const struct nc_name_exchange *exchange, enum nc_name_operation operation)
{
	return exchange->answer.operation == operation;
}

static void refuse_as_beaten(struct nc_name_exchange *exchange)
{
	nc_exchange_refuse(exchange, NC_REFUSAL_OUTDATED,
			   "another change to '%s' came at the same time, and won",
			   exchange->record.publication.name);
}

void nc_name_change_tend(struct nc_name_exchange *exchange)
{
	const struct nc_publication *ours = &exchange->record.publication;
	struct nc_error error;
	int err;

	if (exchange->step != NC_EXCHANGE_COPYING)
		return;
	err = nc_copies_outcome(&exchange->requests->copies, ours, &error);
	if (!err)
		nc_exchange_end(exchange, NC_NAME_DONE);
	else if (err == -ESTALE)
		refuse_as_beaten(exchange);
	else if (err != -EINPROGRESS)
		REFUSE(exchange, "the name is published, but %.450s", error.text);
}

static void make_copies(struct nc_name_exchange *exchange)
{
	const struct nc_publication *ours = &exchange->record.publication;

	exchange->step = NC_EXCHANGE_COPYING;
	/* This tells the publisher that its part is over, so that it sets no limit on the wait. */
	exchange->upload.held_bytes =
		MAX(exchange->upload.held_bytes, be64toh(ours->content_bytes) + 1);
	nc_copies_hurry(&exchange->requests->copies, ours->name);
}

static void on_bound(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;
	const struct nc_publication *ours = &exchange->record.publication;

	exchange->question = NULL;
	exchange->answer.publications[0] = *ours;
	exchange->answer.count = 1;
	if (!answer->status && answer->count && answer->publications->version != ours->version)
		refuse_as_beaten(exchange);
	else if (answer->status && answer->status != -ETIMEDOUT)
		nc_exchange_refuse_for_resolver(exchange, answer->status);
	else if (ours->copies > 1 && !is(exchange, NC_NAME_COPY))
		make_copies(exchange);
	else
		nc_exchange_end(exchange, answer->status ? NC_NAME_UNREGISTERED : NC_NAME_DONE);
}

static void on_written(struct nc_record_write *write, const char *failure)
{
	struct nc_name_exchange *exchange = container_of(write, struct nc_name_exchange, write);
	const struct nc_publication *ours = &exchange->record.publication;

	if (failure) {
		REFUSE(exchange, "%.500s", failure);
		return;
	}
	nc_exchange_on_effect(exchange);
	nc_guard_note(nc_directory_guard(directory_of(exchange)), ours);
	nc_exchange_await(exchange, NC_EXCHANGE_BINDING,
			  nc_directory_bind(directory_of(exchange), ours, on_bound, exchange));
}

/* The greatest of @current, which may be NULL, and those of its name that are being written. */
static const struct nc_publication *newest(const struct nc_name_exchange *exchange,
					   const struct nc_publication *current)
{
	const struct nc_name_exchange *other;

	LIST_FOREACH(other, &exchange->requests->all, link) {
		const struct nc_publication *theirs = &other->record.publication;

		if (other->step == NC_EXCHANGE_WRITING &&
		    !strcmp(theirs->name, exchange->record.publication.name) &&
		    (!current || nc_publication_compare(theirs, current) > 0))
			current = theirs;
	}
	return current;
}

/*
 * The publication that a name already has may come again: as a copy, or to the node that has it,
 * from a publisher whose request that node has forgotten. Anywhere else it would be a replay.
 */
static bool is_new_enough(struct nc_name_exchange *exchange, const struct nc_publication *current)
{
	const struct nc_publication *ours = &exchange->record.publication;
	uint64_t version = be64toh(ours->version), least = current ? be64toh(current->version) : 0;

	if (!current || version > least)
		return true;
	if (nc_publication_is_same(ours, current) &&
	    (is(exchange, NC_NAME_COPY) ||
	     nc_publications_has(exchange->requests->publications, ours)))
		return true;
	nc_exchange_refuse(
		exchange, NC_REFUSAL_OUTDATED,
		"'%s' has version %" PRIu64 ", and this change's, %" PRIu64
		", is no later; a version is by default the publisher's time, so check its clock",
		ours->name, least, version);
	return false;
}

static void look_up(struct nc_name_exchange *exchange);

static void on_looked_up(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;
	struct nc_publication *ours = &exchange->record.publication;
	const struct nc_publication *current = nc_exchange_current(exchange, answer);

	exchange->question = NULL;
	if (is(exchange, NC_NAME_UNPUBLISH) && (!current || nc_is_withdrawal(current))) {
		nc_exchange_end_unknown(exchange, answer, look_up);
		return;
	}
	current = newest(exchange, current);
	if (!ours->version)
		ours->version = htobe64(
			MAX(current ? be64toh(current->version) + 1 : 0, nc_wall_clock_ns()));
	else if (!is_new_enough(exchange, current))
		return;
	exchange->answer.delay = NC_DELAY_NONE;
	exchange->step = NC_EXCHANGE_WRITING;
	exchange->write =
		(struct nc_record_write){ .record = &exchange->record, .ended = on_written };
	nc_publications_write(exchange->requests->publications, &exchange->write);
}

/* `publishers` and the name's version may change while the blocks arrive, so it is asked twice. */
static bool is_allowed(struct nc_name_exchange *exchange)
{
	const struct nc_publication *ours = &exchange->record.publication;
	struct nc_ruling ruling = nc_guard_judge(nc_directory_guard(directory_of(exchange)), ours);

	exchange->signer = ruling.signer;
	if (ruling.refusal)
		nc_exchange_refuse(exchange, ruling.refusal, "it refuses this change to '%s': %s",
				   ours->name, ruling.reason);
	return !ruling.refusal;
}

static void look_up(struct nc_name_exchange *exchange)
{
	nc_exchange_await(exchange, NC_EXCHANGE_ASKING,
			  nc_directory_look_up(directory_of(exchange),
					       exchange->record.publication.name, on_looked_up,
					       exchange));
}

static void on_uploaded(struct nc_upload *upload, const char *failure)
{
	struct nc_name_exchange *exchange = container_of(upload, struct nc_name_exchange, upload);

	if (failure)
		nc_exchange_refuse(exchange,
				   upload->lacks_room ? NC_REFUSAL_STORE_FULL : NC_REFUSAL_OTHER,
				   "%.500s", failure);
	else if (is_allowed(exchange))
		look_up(exchange);
}

/*
 * A publisher that was interrupted holds pins and blocks that its next run needs. One that was only
 * slow loses little: its next request begins again, and finds its blocks in the store.
 */
static void dismiss_silent_rivals(struct nc_name_exchange *exchange)
{
	const struct nc_publication *ours = &exchange->record.publication;

	for (struct nc_name_exchange *other = LIST_FIRST(&exchange->requests->all), *next; other;
	     other = next) {
		const struct nc_publication *theirs = &other->record.publication;

		next = LIST_NEXT(other, link);
		if (other != exchange && other->step == NC_EXCHANGE_UPLOADING &&
		    other->heard_ns + RIVAL_NS < exchange->heard_ns &&
		    (!strcmp(theirs->name, ours->name) ||
		     nc_block_equal(&theirs->root.id, &ours->root.id)))
			nc_exchange_discard(other);
	}
}

void nc_name_change_on_repeat(struct nc_name_exchange *exchange)
{
	if (exchange->step == NC_EXCHANGE_UPLOADING)
		dismiss_silent_rivals(exchange);
}

static void upload(struct nc_name_exchange *exchange)
{
	exchange->step = NC_EXCHANGE_UPLOADING;
	exchange->upload = (struct nc_upload){
		.cache = exchange->requests->cache,
		.fetcher = exchange->requests->fetcher,
		.publisher = exchange->host,
		.record = &exchange->record,
		.ended = on_uploaded,
		.from_nodes = is(exchange, NC_NAME_COPY),
	};
	dismiss_silent_rivals(exchange);
	if (!nc_upload_begin(&exchange->upload))
		REFUSE(exchange, "it is out of memory");
}

static void on_looked_up_early(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;

	exchange->question = NULL;
	if (is_new_enough(exchange, nc_exchange_current(exchange, answer)))
		upload(exchange);
}

/* No block is taken for a version that is too old already. */
static void take_content(struct nc_name_exchange *exchange)
{
	const struct nc_publication *ours = &exchange->record.publication;

	exchange->answer.delay = NC_DELAY_NONE;
	if (ours->withdrawn)
		look_up(exchange);
	else if (!ours->version)
		upload(exchange);
	else
		nc_exchange_await(exchange, NC_EXCHANGE_ASKING,
				  nc_directory_look_up(directory_of(exchange), ours->name,
						       on_looked_up_early, exchange));
}

static void count_nodes(struct nc_name_exchange *exchange);

static void on_nodes_counted(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;
	unsigned int copies = exchange->record.publication.copies;
	bool is_copy = is(exchange, NC_NAME_COPY);

	exchange->question = NULL;
	if (is_copy && answer->count >= copies)
		REFUSE(exchange, "that name has its %u copies", copies);
	else if (is_copy || answer->count + 1 >= copies)
		take_content(exchange);
	else if (answer->doubt && answer->status != -EACCES)
		nc_exchange_delay(exchange, answer->doubt, count_nodes);
	else if (answer->status)
		nc_exchange_refuse_for_resolver(exchange, answer->status);
	else
		REFUSE(exchange, "%u copies need as many nodes with a store, and there %s only %u",
		       copies, answer->count ? "are" : "is", answer->count + 1);
}

/* A publisher needs enough nodes that could pin it. A copy is taken only if too few do. */
static void count_nodes(struct nc_name_exchange *exchange)
{
	const struct nc_publication *ours = &exchange->record.publication;
	struct nc_directory *directory = directory_of(exchange);

	if (ours->copies < 2)
		take_content(exchange);
	else
		nc_exchange_await(
			exchange, NC_EXCHANGE_ASKING,
			is(exchange, NC_NAME_COPY)
				? nc_copies_locate(directory, ours, on_nodes_counted, exchange)
				: nc_copies_locate_stores(directory, on_nodes_counted, exchange));
}

/* A resolver that is silent now has its say when the name is bound. */
static void on_checked(void *context, const struct nc_answer *answer)
{
	struct nc_name_exchange *exchange = context;

	exchange->question = NULL;
	if (answer->status == -EPERM || answer->status == -ESTALE)
		nc_exchange_refuse_for_resolver(exchange, answer->status);
	else
		count_nodes(exchange);
}

/* Takes only the fields that are the asker's to set. Returns false if they make no sense. */
static bool take_subject(struct nc_name_exchange *exchange, const struct nc_publication *asked)
{
	struct nc_publication *ours = &exchange->record.publication;
	bool is_copy = is(exchange, NC_NAME_COPY);

	memcpy(ours->full_name, asked->full_name, sizeof(ours->full_name));
	ours->version = asked->version;
	ours->signature = asked->signature;
	if (ours->version)
		ours->published_ns = is_copy ? asked->published_ns : htobe64(nc_wall_clock_ns());
	if (!is(exchange, NC_NAME_UNPUBLISH)) {
		ours->root = asked->root;
		ours->root_v2 = asked->root_v2;
		ours->content_bytes = asked->content_bytes;
		ours->files = asked->files;
		ours->copies = asked->copies;
		memcpy(ours->content_key, asked->content_key, sizeof(ours->content_key));
	}
	ours->withdrawn = is(exchange, NC_NAME_UNPUBLISH) || nc_is_last_of_group(ours);
	if (exchange->answer.operation > NC_NAME_SET_LAST || !*ours->name ||
	    (*ours->full_name && !nc_publication_has_right_key(ours)) ||
	    (nc_signature_is_set(&ours->signature) && !ours->version))
		return false;
	return is_copy ? ours->version && ours->copies > 1
		       : is(exchange, NC_NAME_SET_LAST) == nc_is_last_of_group(ours);
}

static bool needs_extensions(const struct nc_publication *publication)
{
	return *publication->full_name || nc_signature_is_set(&publication->signature) ||
	       publication->copies > 1;
}

void nc_name_change_begin(struct nc_name_exchange *exchange, const struct nc_publication *asked)
{
	const struct nc_publication *ours = &exchange->record.publication;
	struct nc_name_requests *requests = exchange->requests;

	if (!take_subject(exchange, asked))
		REFUSE(exchange, "it did not understand the request");
	else if (!is_allowed(exchange))
		return;
	else if (needs_extensions(ours) && nc_directory_drops_extensions(directory_of(exchange)))
		nc_exchange_refuse(
			exchange, NC_REFUSAL_OLD_RESOLVER,
			"its resolver is of version 1, which keeps no long names, signatures or copies; upgrade that");
	else if (requests->publications->count >= NC_MAX_PUBLICATIONS &&
		 !nc_publications_find(requests->publications, ours->name))
		REFUSE(exchange, "it already has %d names", NC_MAX_PUBLICATIONS);
	else if ((!ours->withdrawn || ours->copies > 1) && !requests->cache->store->disk.open)
		REFUSE(exchange, "it has no replica store; set `store` there");
	else if (nc_directory_has_publishers(directory_of(exchange)))
		nc_exchange_await(
			exchange, NC_EXCHANGE_ASKING,
			nc_directory_check(directory_of(exchange), ours, on_checked, exchange));
	else
		count_nodes(exchange);
}
