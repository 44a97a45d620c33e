#include <errno.h>
#include <stdarg.h>

#include "names/directory.h"
#include "content/content.h"
#include "content/upload.h"

#define MOST_ERRANDS 1024
#define RIVAL_NS     (500 * NC_MS) /* a publisher repeats its request five times in this */
#define REMEMBER_NS  (10 * NC_SEC) /* a change's outcome, for a host that did not hear it */
#define DELAY_NS     (4 * NC_SEC)  /* the longest, for a host that has no timeout of its own */

enum errand_step {
	ERRAND_TAKING,	/* a publisher's blocks */
	ERRAND_ASKING,	/* the resolver */
	ERRAND_DELAYED, /* the resolver is asked again when the host next asks */
	ERRAND_WRITING, /* the record; the worker has it */
	ERRAND_BINDING,
	ERRAND_ENDED,
};

struct nc_errand {
	struct nc_content *content;
	LIST_ENTRY(nc_errand) link;
	struct nc_peer host;
	__be64 nonce;
	uint64_t began_ns, heard_ns;
	bool timed; /* by the host */
	enum errand_step step;
	struct nc_name_message answer;

	struct nc_disk_record record;
	struct nc_intake intake;
	struct nc_question *question;
	struct nc_job job;
	int err;
};

static void send_answer(struct nc_errand *errand)
{
	struct nc_message reply;

	nc_message_init(&reply, NC_NAME_ACK, NULL, 0);
	reply.hdr.nonce = errand->nonce;
	errand->answer.held_bytes = htobe64(errand->intake.held_bytes);
	nc_name_write(&reply, &errand->answer);
	nc_control_send(&errand->content->node->control, &errand->host, &reply);
}

static void discard(struct nc_errand *errand)
{
	nc_intake_stop(&errand->intake);
	nc_question_cancel(errand->question);
	nc_publications_release(errand->content, &errand->record);
	LIST_REMOVE(errand, link);
	errand->content->desk.count--;
	free(errand);
}

/* A question can simply be asked again, so only a change is remembered. */
static void end(struct nc_errand *errand, enum nc_name_status status)
{
	errand->step = ERRAND_ENDED;
	errand->answer.status = status;
	errand->answer.delay = NC_DELAY_NONE;
	nc_publications_release(errand->content, &errand->record);
	send_answer(errand);
	if (errand->answer.operation < NC_NAME_PUBLISH)
		discard(errand);
}

__attribute__((format(printf, 2, 3))) static void refuse(struct nc_errand *errand,
							 const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(errand->answer.reason, sizeof(errand->answer.reason), format, args);
	va_end(args);
	errand->answer.count = 0;
	end(errand, NC_NAME_FAILED);
}

static void refuse_for_resolver(struct nc_errand *errand, int status)
{
	refuse(errand, "its resolver %s",
	       status == -EACCES   ? "refuses its password"
	       : status == -ENOSPC ? "is full; see max_directory_entries"
				   : "does not answer");
}

/* For an answer from which names may be missing. */
static void delay(struct nc_errand *errand, int doubt)
{
	errand->step = ERRAND_DELAYED;
	errand->answer.delay = doubt == -EAGAIN ? NC_DELAY_NEW_RESOLVER : NC_DELAY_SILENT_RESOLVER;
	if (!errand->timed && errand->began_ns + DELAY_NS < nc_now_ns())
		refuse(errand, "%s", nc_name_delay_text(errand->answer.delay));
}

static void await(struct nc_errand *errand, enum errand_step step, struct nc_question *question)
{
	errand->step = step;
	errand->question = question;
	if (!question)
		refuse(errand, "it is out of memory");
}

static void on_bound(void *context, const struct nc_answer *answer)
{
	const struct nc_publication *ours = &((struct nc_errand *)context)->record.publication;
	struct nc_errand *errand = context;

	errand->question = NULL;
	errand->answer.publications[0] = *ours;
	errand->answer.count = 1;
	if (!answer->status && answer->count && answer->publications->version != ours->version)
		refuse(errand, "another change to '%s' came at the same time, and won", ours->name);
	else if (answer->status && answer->status != -ETIMEDOUT)
		refuse_for_resolver(errand, answer->status);
	else
		end(errand, answer->status ? NC_NAME_UNREGISTERED : NC_NAME_DONE);
}

static void run_write(struct nc_job *job)
{
	struct nc_errand *errand = container_of(job, struct nc_errand, job);
	const struct nc_disk *disk = &errand->content->store.disk;

	errand->err = disk->open ? nc_disk_write_record(disk, &errand->record) : 0;
}

static void end_write(struct nc_job *job)
{
	struct nc_errand *errand = container_of(job, struct nc_errand, job);
	struct nc_content *content = errand->content;

	if (errand->err || !nc_publications_put(content, &errand->record)) {
		refuse(errand, "it cannot write its store: %s", strerror(errand->err ?: ENOMEM));
		return;
	}
	errand->record.refs = NULL;
	errand->record.count = 0;
	await(errand, ERRAND_BINDING,
	      nc_directory_bind(content->node->directory, &errand->record.publication, on_bound,
				errand));
}

static void run_nothing(struct nc_job *job UNUSED)
{
}

/* The worker has got through every block's write. The name changes only if all went well. */
static void end_flush(struct nc_job *job)
{
	struct nc_errand *errand = container_of(job, struct nc_errand, job);
	struct nc_content *content = errand->content;

	for (size_t i = 0; i < errand->record.count; i++) {
		if (!nc_store_find(content, &errand->record.refs[i].id)) {
			refuse(errand, "it cannot write its store: %s",
			       strerror(content->store.last_errno ?: EIO));
			return;
		}
	}
	nc_pool_submit_serial(&content->disk_jobs, job, run_write, end_write);
}

/* Above the clock, and above every version that is known, written or being written. */
static __be64 next_version(struct nc_errand *errand, const struct nc_publication *current)
{
	const char *name = errand->record.publication.name;
	uint64_t version = current ? be64toh(current->version) : 0;
	const struct nc_errand *other;
	struct timespec now;

	LIST_FOREACH(other, &errand->content->desk.errands, link) {
		if (other != errand && !strcmp(other->record.publication.name, name))
			version = MAX(version, be64toh(other->record.publication.version));
	}
	clock_gettime(CLOCK_REALTIME, &now);
	return htobe64(MAX(version + 1, now.tv_sec * NC_SEC + now.tv_nsec));
}

static void on_looked_up(void *context, const struct nc_answer *answer)
{
	struct nc_errand *errand = context;
	struct nc_publication *subject = &errand->record.publication;
	const struct nc_publication *current = nc_publications_find(errand->content, subject->name);
	enum nc_name_operation operation = errand->answer.operation;

	errand->question = NULL;
	if (!answer->status && answer->count &&
	    (!current || be64toh(answer->publications->version) > be64toh(current->version)))
		current = answer->publications;
	if (operation != NC_NAME_PUBLISH && (!current || current->withdrawn) && answer->doubt) {
		delay(errand, answer->doubt);
	} else if (operation != NC_NAME_PUBLISH && !current && answer->status != -ENOENT) {
		refuse_for_resolver(errand, answer->status);
	} else if (operation != NC_NAME_PUBLISH && (!current || current->withdrawn)) {
		end(errand, NC_NAME_UNKNOWN);
	} else if (operation == NC_NAME_LOOK_UP) {
		errand->answer.publications[errand->answer.count++] = *current;
		end(errand, NC_NAME_DONE);
	} else {
		subject->version = next_version(errand, current);
		errand->answer.delay = NC_DELAY_NONE;
		errand->step = ERRAND_WRITING;
		nc_pool_submit_serial(&errand->content->disk_jobs, &errand->job, run_nothing,
				      end_flush);
	}
}

static void on_listed(void *context, const struct nc_answer *answer)
{
	struct nc_errand *errand = context;

	errand->question = NULL;
	if (answer->doubt && answer->status != -EACCES) {
		delay(errand, answer->doubt);
		return;
	}
	if (answer->status) {
		refuse_for_resolver(errand, answer->status);
		return;
	}
	for (unsigned int i = 0; i < MIN(answer->count, NC_LISTED_NAMES); i++)
		errand->answer.publications[errand->answer.count++] = answer->publications[i];
	errand->answer.more = answer->more;
	end(errand, NC_NAME_DONE);
}

static void ask_resolver(struct nc_errand *errand)
{
	struct nc_directory *directory = errand->content->node->directory;
	const char *name = errand->record.publication.name;

	await(errand, ERRAND_ASKING,
	      errand->answer.operation == NC_NAME_LIST
		      ? nc_directory_list(directory, name, on_listed, errand)
		      : nc_directory_look_up(directory, name, on_looked_up, errand));
}

static void on_taken(struct nc_intake *intake, const char *failure)
{
	struct nc_errand *errand = container_of(intake, struct nc_errand, intake);

	if (failure)
		refuse(errand, "%.500s", failure);
	else
		ask_resolver(errand);
}

/*
 * A publisher that was interrupted holds pins and blocks that its next run needs. One that was only
 * slow loses little: its next request begins again, and finds its blocks in the store.
 */
static void dismiss_silent_rivals(struct nc_errand *errand, uint64_t now_ns)
{
	const struct nc_publication *ours = &errand->record.publication;

	for (struct nc_errand *other = LIST_FIRST(&errand->content->desk.errands), *next; other;
	     other = next) {
		const struct nc_publication *theirs = &other->record.publication;

		next = LIST_NEXT(other, link);
		if (other != errand && other->step == ERRAND_TAKING &&
		    other->heard_ns + RIVAL_NS < now_ns &&
		    (!strcmp(theirs->name, ours->name) ||
		     nc_block_equal(&theirs->root.id, &ours->root.id)))
			discard(other);
	}
}

static void publish(struct nc_errand *errand)
{
	struct nc_content *content = errand->content;

	errand->intake = (struct nc_intake){
		.content = content,
		.host = errand->host,
		.record = &errand->record,
		.ended = on_taken,
	};
	dismiss_silent_rivals(errand, errand->heard_ns);
	if (!content->store.disk.open)
		refuse(errand, "it has no replica store; set `store` there");
	else if (!nc_intake_begin(&errand->intake))
		refuse(errand, "it is out of memory");
}

static void begin(struct nc_errand *errand, const struct nc_publication *subject)
{
	struct nc_publication *publication = &errand->record.publication;
	enum nc_name_operation operation = errand->answer.operation;
	struct nc_content *content = errand->content;

	strncpy(publication->name, subject->name, sizeof(publication->name));
	publication->withdrawn = operation == NC_NAME_UNPUBLISH;
	if (operation == NC_NAME_GREET) {
		end(errand, NC_NAME_DONE);
	} else if (operation > NC_NAME_UNPUBLISH ||
		   (operation != NC_NAME_LIST && !*publication->name)) {
		refuse(errand, "it did not understand the request");
	} else if (operation >= NC_NAME_PUBLISH &&
		   content->publications.count >= NC_MAX_PUBLICATIONS &&
		   !nc_publications_find(content, publication->name)) {
		refuse(errand, "it already has %d names", NC_MAX_PUBLICATIONS);
	} else if (operation == NC_NAME_PUBLISH) {
		publication->root = subject->root;
		publication->root_v2 = subject->root_v2;
		publication->content_bytes = subject->content_bytes;
		publication->files = subject->files;
		publish(errand);
	} else {
		ask_resolver(errand);
	}
}

static bool is_idle(const struct nc_errand *errand)
{
	return errand->step == ERRAND_ENDED || errand->step == ERRAND_DELAYED;
}

/* When the desk is full, the oldest idle request is forgotten. */
static struct nc_errand *add_errand(struct nc_content *content)
{
	struct nc_errand *errand, *oldest = NULL;

	if (content->desk.count == MOST_ERRANDS) {
		LIST_FOREACH(errand, &content->desk.errands, link)
			oldest = is_idle(errand) ? errand : oldest;
		if (!oldest)
			return NULL;
		discard(oldest);
	}
	errand = calloc(1, sizeof(*errand));
	if (errand) {
		errand->content = content;
		LIST_INSERT_HEAD(&content->desk.errands, errand, link);
		content->desk.count++;
	}
	return errand;
}

void nc_desk_on_request(struct nc_content *content, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	struct nc_name_message name;
	struct nc_errand *errand;

	LIST_FOREACH(errand, &content->desk.errands, link) {
		if (errand->nonce == request->hdr.nonce &&
		    nc_address_equal(&errand->host.address, &arrival->from.address)) {
			errand->heard_ns = nc_now_ns();
			if (errand->step == ERRAND_TAKING)
				dismiss_silent_rivals(errand, errand->heard_ns);
			send_answer(errand);
			if (errand->step == ERRAND_DELAYED)
				ask_resolver(errand);
			return;
		}
	}
	errand = add_errand(content);
	if (!errand)
		return;
	errand->host = arrival->from;
	errand->nonce = request->hdr.nonce;
	errand->began_ns = errand->heard_ns = nc_now_ns();
	nc_name_read(&name, request);
	errand->timed = name.timed;
	errand->answer.operation = name.operation;
	errand->answer.status = NC_NAME_WORKING;
	begin(errand, name.publications);
}

bool nc_desk_is_changing(const struct nc_content *content, const char *name)
{
	const struct nc_errand *errand;

	LIST_FOREACH(errand, &content->desk.errands, link) {
		if (errand->step == ERRAND_WRITING &&
		    !strcmp(errand->record.publication.name, name))
			return true;
	}
	return false;
}

bool nc_desk_tend(struct nc_content *content, uint64_t now_ns)
{
	for (struct nc_errand *errand = LIST_FIRST(&content->desk.errands), *next; errand;
	     errand = next) {
		next = LIST_NEXT(errand, link);
		if ((errand->step == ERRAND_TAKING || is_idle(errand)) &&
		    errand->heard_ns + REMEMBER_NS < now_ns)
			discard(errand);
	}
	return content->desk.count;
}

void nc_desk_close(struct nc_content *content)
{
	for (struct nc_errand *errand = LIST_FIRST(&content->desk.errands), *next; errand;
	     errand = next) {
		next = LIST_NEXT(errand, link);
		discard(errand);
	}
}
