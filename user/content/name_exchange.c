#include "content/name_exchange.h"

#include <errno.h>
#include <stdarg.h>

#include "wire/audit.h"

#define DELAY_NS (4 * NC_SEC) /* the longest, for a host that has no timeout of its own */

void nc_exchange_send_answer(struct nc_name_exchange *exchange)
{
	struct nc_message reply;

	nc_message_init(&reply, NC_NAME_ACK, NULL, 0);
	reply.hdr.nonce = exchange->nonce;
	exchange->answer.protocol = NC_PROTOCOL;
	exchange->answer.held_bytes = htobe64(exchange->upload.held_bytes);
	nc_name_write(&reply, &exchange->answer);
	nc_control_send(exchange->requests->host->control, &exchange->host, &reply);
}

void nc_exchange_discard(struct nc_name_exchange *exchange)
{
	nc_upload_stop(&exchange->upload);
	nc_question_cancel(exchange->question);
	for (size_t i = 0; i < ARRAY_SIZE(exchange->counts); i++)
		nc_question_cancel(exchange->counts[i].question);
	nc_publications_release(exchange->requests->publications, &exchange->record);
	LIST_REMOVE(exchange, link);
	exchange->requests->count--;
	free(exchange);
}

static void audit(const struct nc_name_exchange *exchange, const char *refusal)
{
	static const char *const actions[] = {
		[NC_NAME_PUBLISH] = "publish",
		[NC_NAME_UNPUBLISH] = "withdraw",
		[NC_NAME_COPY] = "copy",
		[NC_NAME_SET_LAST] = "publish-last",
	};
	const struct nc_publication *subject = &exchange->record.publication;
	const struct nc_block_ref *root = nc_publication_root(subject);
	struct nc_block_text root_text = nc_block_format(&root->id);
	unsigned int operation = exchange->answer.operation;

	nc_audit(&(struct nc_audit){
		.action = operation < ARRAY_SIZE(actions) ? actions[operation] : "unknown",
		.name = nc_publication_name(subject),
		.signer = exchange->signer,
		.from = &exchange->host.address,
		.version = be64toh(subject->version),
		.root = root->bytes ? root_text.text : NULL,
		.refusal = refusal,
	});
}

void nc_exchange_on_effect(const struct nc_name_exchange *exchange)
{
	audit(exchange, NULL);
}

/* A look-up or a list can simply be asked again, so only a change's outcome is remembered. */
void nc_exchange_end(struct nc_name_exchange *exchange, enum nc_name_status status)
{
	exchange->step = NC_EXCHANGE_ENDED;
	exchange->answer.status = status;
	exchange->answer.delay = NC_DELAY_NONE;
	nc_publications_release(exchange->requests->publications, &exchange->record);
	nc_exchange_send_answer(exchange);
	if (!nc_exchange_is_change(exchange))
		nc_exchange_discard(exchange);
	else if (status == NC_NAME_FAILED || status == NC_NAME_UNKNOWN)
		audit(exchange,
		      status == NC_NAME_FAILED ? exchange->answer.reason : "there is no such name");
}

void nc_exchange_refuse(struct nc_name_exchange *exchange, enum nc_name_refusal refusal,
			const char *format, ...)
{
	va_list args;

	/* The reason shares its place with the publications. */
	memset(exchange->answer.reason, 0, sizeof(exchange->answer.reason));
	va_start(args, format);
	vsnprintf(exchange->answer.reason, sizeof(exchange->answer.reason), format, args);
	va_end(args);
	exchange->answer.count = 0;
	exchange->answer.refusal = refusal;
	nc_exchange_end(exchange, NC_NAME_FAILED);
}

void nc_exchange_refuse_for_resolver(struct nc_name_exchange *exchange, int status)
{
	if (status == -ESTALE)
		nc_exchange_refuse(exchange, NC_REFUSAL_OUTDATED,
				   "its resolver has seen a later version of that name");
	else if (status == -EPERM)
		nc_exchange_refuse(exchange, NC_REFUSAL_UNTRUSTED,
				   "`publishers` on its resolver does not allow that; see --sign");
	else
		nc_exchange_refuse(exchange, NC_REFUSAL_OTHER, "its resolver %s",
				   status == -EACCES   ? "refuses its password"
				   : status == -ENOSPC ? "is full; see max_directory_entries"
						       : "does not answer");
}

void nc_exchange_delay(struct nc_name_exchange *exchange, int doubt, nc_exchange_fn *resume)
{
	exchange->step = NC_EXCHANGE_DELAYED;
	exchange->resume = resume;
	exchange->answer.delay =
		doubt == -EAGAIN ? NC_DELAY_NEW_RESOLVER : NC_DELAY_SILENT_RESOLVER;
	if (!exchange->timed && exchange->began_ns + DELAY_NS < nc_now_ns())
		nc_exchange_refuse(exchange, NC_REFUSAL_OTHER, "%s",
				   nc_name_delay_text(exchange->answer.delay));
}

void nc_exchange_await(struct nc_name_exchange *exchange, enum nc_exchange_step step,
		       struct nc_question *question)
{
	exchange->step = step;
	exchange->question = question;
	if (!question)
		nc_exchange_refuse(exchange, NC_REFUSAL_OTHER, "it is out of memory");
}

const struct nc_publication *nc_exchange_current(const struct nc_name_exchange *exchange,
						 const struct nc_answer *answer)
{
	const struct nc_name_requests *requests = exchange->requests;
	const struct nc_publication *own =
		nc_publications_find(requests->publications, exchange->record.publication.name);

	if (own && !nc_guard_still_allows(nc_directory_guard(requests->host->directory), own))
		own = NULL;
	if (!answer->status && answer->count &&
	    (!own || be64toh(answer->publications->version) > be64toh(own->version)))
		return answer->publications;
	return own;
}

void nc_exchange_end_unknown(struct nc_name_exchange *exchange, const struct nc_answer *answer,
			     nc_exchange_fn *resume)
{
	if (answer->doubt)
		nc_exchange_delay(exchange, answer->doubt, resume);
	else if (answer->status == -ENOENT || nc_exchange_current(exchange, answer))
		nc_exchange_end(exchange, NC_NAME_UNKNOWN);
	else if (answer->status == -EPERM)
		nc_exchange_refuse(
			exchange, NC_REFUSAL_UNTRUSTED,
			"what its resolver has under that name is outdated, or not signed as `publishers` demands");
	else
		nc_exchange_refuse_for_resolver(exchange, answer->status);
}
