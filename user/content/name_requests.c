#include "content/name_requests.h"

#include <errno.h>
#include <stdarg.h>

#include "names/directory.h"
#include "content/upload.h"

#define MOST_REQUESTS 1024
#define RIVAL_NS      (500 * NC_MS) /* a publisher repeats its request five times in this */
#define REMEMBER_NS   (10 * NC_SEC) /* a change's outcome, for a host that did not hear it */
#define DELAY_NS      (4 * NC_SEC)  /* the longest, for a host that has no timeout of its own */

enum name_request_step {
	REQUEST_UPLOADING, /* a publisher's blocks */
	REQUEST_ASKING,	   /* the resolver */
	REQUEST_DELAYED,   /* the resolver is asked again when the host next asks */
	REQUEST_WRITING,   /* the record, which the pool has */
	REQUEST_BINDING,
	REQUEST_ENDED,
};

struct nc_name_request {
	struct nc_name_requests *requests;
	LIST_ENTRY(nc_name_request) link;
	struct nc_peer host;
	__be64 nonce;
	uint64_t began_ns, heard_ns;
	bool timed; /* by the host */
	enum name_request_step step;
	struct nc_name_message answer;

	struct nc_disk_record record;
	struct nc_upload upload;
	struct nc_question *question;
	struct nc_record_write write;
};

static void send_answer(struct nc_name_request *request)
{
	struct nc_message reply;

	nc_message_init(&reply, NC_NAME_ACK, NULL, 0);
	reply.hdr.nonce = request->nonce;
	request->answer.held_bytes = htobe64(request->upload.held_bytes);
	nc_name_write(&reply, &request->answer);
	nc_control_send(request->requests->host->control, &request->host, &reply);
}

static void discard(struct nc_name_request *request)
{
	nc_upload_stop(&request->upload);
	nc_question_cancel(request->question);
	nc_publications_release(request->requests->publications, &request->record);
	LIST_REMOVE(request, link);
	request->requests->count--;
	free(request);
}

/* A look-up or a list can simply be asked again, so only a change's outcome is remembered. */
static void end(struct nc_name_request *request, enum nc_name_status status)
{
	request->step = REQUEST_ENDED;
	request->answer.status = status;
	request->answer.delay = NC_DELAY_NONE;
	nc_publications_release(request->requests->publications, &request->record);
	send_answer(request);
	if (request->answer.operation < NC_NAME_PUBLISH)
		discard(request);
}

__attribute__((format(printf, 2, 3))) static void refuse(struct nc_name_request *request,
							 const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(request->answer.reason, sizeof(request->answer.reason), format, args);
	va_end(args);
	request->answer.count = 0;
	end(request, NC_NAME_FAILED);
}

static void refuse_for_resolver(struct nc_name_request *request, int status)
{
	refuse(request, "its resolver %s",
	       status == -EACCES   ? "refuses its password"
	       : status == -ENOSPC ? "is full; see max_directory_entries"
				   : "does not answer");
}

/* The resolver may not know every name yet, so the host is kept waiting. */
static void delay(struct nc_name_request *request, int doubt)
{
	request->step = REQUEST_DELAYED;
	request->answer.delay = doubt == -EAGAIN ? NC_DELAY_NEW_RESOLVER : NC_DELAY_SILENT_RESOLVER;
	if (!request->timed && request->began_ns + DELAY_NS < nc_now_ns())
		refuse(request, "%s", nc_name_delay_text(request->answer.delay));
}

static void await(struct nc_name_request *request, enum name_request_step step,
		  struct nc_question *question)
{
	request->step = step;
	request->question = question;
	if (!question)
		refuse(request, "it is out of memory");
}

static void on_bound(void *context, const struct nc_answer *answer)
{
	const struct nc_publication *ours =
		&((struct nc_name_request *)context)->record.publication;
	struct nc_name_request *request = context;

	request->question = NULL;
	request->answer.publications[0] = *ours;
	request->answer.count = 1;
	if (!answer->status && answer->count && answer->publications->version != ours->version)
		refuse(request, "another change to '%s' came at the same time, and won",
		       ours->name);
	else if (answer->status && answer->status != -ETIMEDOUT)
		refuse_for_resolver(request, answer->status);
	else
		end(request, answer->status ? NC_NAME_UNREGISTERED : NC_NAME_DONE);
}

static void on_written(struct nc_record_write *write, const char *failure)
{
	struct nc_name_request *request = container_of(write, struct nc_name_request, write);

	if (failure)
		refuse(request, "%.500s", failure);
	else
		await(request, REQUEST_BINDING,
		      nc_directory_bind(request->requests->host->directory,
					&request->record.publication, on_bound, request));
}

/* Above the clock, and above every version that is known, written or being written. */
static __be64 next_version(struct nc_name_request *request, const struct nc_publication *current)
{
	const char *name = request->record.publication.name;
	uint64_t version = current ? be64toh(current->version) : 0;
	const struct nc_name_request *other;
	struct timespec now;

	LIST_FOREACH(other, &request->requests->all, link) {
		if (other != request && !strcmp(other->record.publication.name, name))
			version = MAX(version, be64toh(other->record.publication.version));
	}
	clock_gettime(CLOCK_REALTIME, &now);
	return htobe64(MAX(version + 1, now.tv_sec * NC_SEC + now.tv_nsec));
}

static void on_looked_up(void *context, const struct nc_answer *answer)
{
	struct nc_name_request *request = context;
	struct nc_publication *subject = &request->record.publication;
	const struct nc_publication *current =
		nc_publications_find(request->requests->publications, subject->name);
	enum nc_name_operation operation = request->answer.operation;

	request->question = NULL;
	if (!answer->status && answer->count &&
	    (!current || be64toh(answer->publications->version) > be64toh(current->version)))
		current = answer->publications;
	if (operation != NC_NAME_PUBLISH && (!current || current->withdrawn) && answer->doubt) {
		delay(request, answer->doubt);
	} else if (operation != NC_NAME_PUBLISH && !current && answer->status != -ENOENT) {
		refuse_for_resolver(request, answer->status);
	} else if (operation != NC_NAME_PUBLISH && (!current || current->withdrawn)) {
		end(request, NC_NAME_UNKNOWN);
	} else if (operation == NC_NAME_LOOK_UP) {
		request->answer.publications[request->answer.count++] = *current;
		end(request, NC_NAME_DONE);
	} else {
		subject->version = next_version(request, current);
		request->answer.delay = NC_DELAY_NONE;
		request->step = REQUEST_WRITING;
		request->write =
			(struct nc_record_write){ .record = &request->record, .ended = on_written };
		nc_publications_write(request->requests->publications, &request->write);
	}
}

static void on_listed(void *context, const struct nc_answer *answer)
{
	struct nc_name_request *request = context;

	request->question = NULL;
	if (answer->doubt && answer->status != -EACCES) {
		delay(request, answer->doubt);
		return;
	}
	if (answer->status) {
		refuse_for_resolver(request, answer->status);
		return;
	}
	for (unsigned int i = 0; i < MIN(answer->count, NC_LISTED_NAMES); i++)
		request->answer.publications[request->answer.count++] = answer->publications[i];
	request->answer.more = answer->more;
	end(request, NC_NAME_DONE);
}

static void ask_resolver(struct nc_name_request *request)
{
	struct nc_directory *directory = request->requests->host->directory;
	const char *name = request->record.publication.name;

	await(request, REQUEST_ASKING,
	      request->answer.operation == NC_NAME_LIST
		      ? nc_directory_list(directory, name, on_listed, request)
		      : nc_directory_look_up(directory, name, on_looked_up, request));
}

static void on_uploaded(struct nc_upload *upload, const char *failure)
{
	struct nc_name_request *request = container_of(upload, struct nc_name_request, upload);

	if (failure)
		refuse(request, "%.500s", failure);
	else
		ask_resolver(request);
}

/*
 * A publisher that was interrupted holds pins and blocks that its next run needs. One that was only
 * slow loses little: its next request begins again, and finds its blocks in the store.
 */
static void dismiss_silent_rivals(struct nc_name_request *request, uint64_t now_ns)
{
	const struct nc_publication *ours = &request->record.publication;

	for (struct nc_name_request *other = LIST_FIRST(&request->requests->all), *next; other;
	     other = next) {
		const struct nc_publication *theirs = &other->record.publication;

		next = LIST_NEXT(other, link);
		if (other != request && other->step == REQUEST_UPLOADING &&
		    other->heard_ns + RIVAL_NS < now_ns &&
		    (!strcmp(theirs->name, ours->name) ||
		     nc_block_equal(&theirs->root.id, &ours->root.id)))
			discard(other);
	}
}

static void publish(struct nc_name_request *request)
{
	struct nc_name_requests *requests = request->requests;

	request->upload = (struct nc_upload){
		.cache = requests->cache,
		.fetcher = requests->fetcher,
		.publisher = request->host,
		.record = &request->record,
		.ended = on_uploaded,
	};
	dismiss_silent_rivals(request, request->heard_ns);
	if (!requests->cache->store->disk.open)
		refuse(request, "it has no replica store; set `store` there");
	else if (!nc_upload_begin(&request->upload))
		refuse(request, "it is out of memory");
}

static void begin(struct nc_name_request *request, const struct nc_publication *subject)
{
	struct nc_publication *publication = &request->record.publication;
	enum nc_name_operation operation = request->answer.operation;
	struct nc_name_requests *requests = request->requests;

	strncpy(publication->name, subject->name, sizeof(publication->name));
	publication->withdrawn = operation == NC_NAME_UNPUBLISH;
	if (operation == NC_NAME_GREET) {
		end(request, NC_NAME_DONE);
	} else if (operation > NC_NAME_UNPUBLISH ||
		   (operation != NC_NAME_LIST && !*publication->name)) {
		refuse(request, "it did not understand the request");
	} else if (operation >= NC_NAME_PUBLISH &&
		   requests->publications->count >= NC_MAX_PUBLICATIONS &&
		   !nc_publications_find(requests->publications, publication->name)) {
		refuse(request, "it already has %d names", NC_MAX_PUBLICATIONS);
	} else if (operation == NC_NAME_PUBLISH) {
		publication->root = subject->root;
		publication->root_v2 = subject->root_v2;
		publication->content_bytes = subject->content_bytes;
		publication->files = subject->files;
		publish(request);
	} else {
		ask_resolver(request);
	}
}

static bool is_idle(const struct nc_name_request *request)
{
	return request->step == REQUEST_ENDED || request->step == REQUEST_DELAYED;
}

/* When there are too many, the oldest idle request is forgotten. */
static struct nc_name_request *add_request(struct nc_name_requests *requests)
{
	struct nc_name_request *request, *oldest = NULL;

	if (requests->count == MOST_REQUESTS) {
		LIST_FOREACH(request, &requests->all, link)
			oldest = is_idle(request) ? request : oldest;
		if (!oldest)
			return NULL;
		discard(oldest);
	}
	request = calloc(1, sizeof(*request));
	if (request) {
		request->requests = requests;
		LIST_INSERT_HEAD(&requests->all, request, link);
		requests->count++;
	}
	return request;
}

void nc_name_requests_take(struct nc_name_requests *requests, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_name_message name;
	struct nc_name_request *request;

	LIST_FOREACH(request, &requests->all, link) {
		if (request->nonce == message->hdr.nonce &&
		    nc_address_equal(&request->host.address, &arrival->from.address)) {
			request->heard_ns = nc_now_ns();
			if (request->step == REQUEST_UPLOADING)
				dismiss_silent_rivals(request, request->heard_ns);
			send_answer(request);
			if (request->step == REQUEST_DELAYED)
				ask_resolver(request);
			return;
		}
	}
	request = add_request(requests);
	if (!request)
		return;
	request->host = arrival->from;
	request->nonce = message->hdr.nonce;
	request->began_ns = request->heard_ns = nc_now_ns();
	nc_name_read(&name, message);
	request->timed = name.timed;
	request->answer.operation = name.operation;
	request->answer.status = NC_NAME_WORKING;
	begin(request, name.publications);
}

bool nc_name_requests_tend(struct nc_name_requests *requests, uint64_t now_ns)
{
	for (struct nc_name_request *request = LIST_FIRST(&requests->all), *next; request;
	     request = next) {
		next = LIST_NEXT(request, link);
		if ((request->step == REQUEST_UPLOADING || is_idle(request)) &&
		    request->heard_ns + REMEMBER_NS < now_ns)
			discard(request);
	}
	return requests->count;
}

void nc_name_requests_close(struct nc_name_requests *requests)
{
	for (struct nc_name_request *request = LIST_FIRST(&requests->all), *next; request;
	     request = next) {
		next = LIST_NEXT(request, link);
		discard(request);
	}
}
