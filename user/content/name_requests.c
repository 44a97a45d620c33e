#include "content/name_requests.h"

#include "content/name_changes.h"
#include "content/name_queries.h"

#define MOST_REQUESTS 1024
#define REMEMBER_NS   (10 * NC_SEC) /* a change's outcome, for a host that did not hear it */

static void begin(struct nc_name_exchange *exchange, const struct nc_publication *asked)
{
	struct nc_publication *subject = &exchange->record.publication;

	strncpy(subject->name, asked->name, sizeof(subject->name));
	if (nc_exchange_is_change(exchange))
		nc_name_change_begin(exchange, asked);
	else if (exchange->answer.operation == NC_NAME_GREET)
		nc_exchange_end(exchange, NC_NAME_DONE);
	else if (exchange->answer.operation == NC_NAME_LIST)
		nc_name_query_list(exchange);
	else if (*subject->name)
		nc_name_query_look_up(exchange);
	else
		nc_exchange_refuse(exchange, NC_REFUSAL_OTHER, "it did not understand the request");
}

static bool is_idle(const struct nc_name_exchange *exchange)
{
	return exchange->step == NC_EXCHANGE_ENDED || exchange->step == NC_EXCHANGE_DELAYED;
}

/* When there are too many, the oldest idle one is forgotten. */
static struct nc_name_exchange *add_exchange(struct nc_name_requests *requests)
{
	struct nc_name_exchange *exchange, *oldest = NULL;

	if (requests->count == MOST_REQUESTS) {
		LIST_FOREACH(exchange, &requests->all, link)
			oldest = is_idle(exchange) ? exchange : oldest;
		if (!oldest)
			return NULL;
		nc_exchange_discard(oldest);
	}
	exchange = calloc(1, sizeof(*exchange));
	if (exchange) {
		exchange->requests = requests;
		exchange->step = NC_EXCHANGE_ASKING;
		LIST_INSERT_HEAD(&requests->all, exchange, link);
		requests->count++;
	}
	return exchange;
}

void nc_name_requests_take(struct nc_name_requests *requests, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_name_exchange *exchange;
	struct nc_name_message name;

	LIST_FOREACH(exchange, &requests->all, link) {
		if (exchange->nonce == message->hdr.nonce &&
		    nc_address_equal(&exchange->host.address, &arrival->from.address)) {
			exchange->heard_ns = nc_now_ns();
			nc_name_change_on_repeat(exchange);
			nc_exchange_send_answer(exchange);
			if (exchange->step == NC_EXCHANGE_DELAYED)
				exchange->resume(exchange);
			return;
		}
	}
	exchange = add_exchange(requests);
	if (!exchange)
		return;
	exchange->host = arrival->from;
	exchange->nonce = message->hdr.nonce;
	exchange->began_ns = exchange->heard_ns = nc_now_ns();
	nc_name_read(&name, message);
	exchange->timed = name.timed;
	exchange->answer.operation = name.operation;
	exchange->answer.status = NC_NAME_WORKING;
	begin(exchange, name.publications);
}

bool nc_name_requests_on_answer(struct nc_name_requests *requests, const struct nc_arrival *arrival)
{
	return nc_copy_requests_receive(&requests->copies.requests, arrival);
}

bool nc_name_requests_tend(struct nc_name_requests *requests, uint64_t now_ns)
{
	for (struct nc_name_exchange *exchange = LIST_FIRST(&requests->all), *next; exchange;
	     exchange = next) {
		next = LIST_NEXT(exchange, link);
		if ((exchange->step == NC_EXCHANGE_UPLOADING || is_idle(exchange)) &&
		    exchange->heard_ns + REMEMBER_NS < now_ns)
			nc_exchange_discard(exchange);
		else
			nc_name_change_tend(exchange);
	}
	return requests->count;
}

int nc_name_requests_open(struct nc_name_requests *requests, struct nc_error *error)
{
	return nc_copies_open(&requests->copies, requests->publications, error);
}

void nc_name_requests_close(struct nc_name_requests *requests)
{
	for (struct nc_name_exchange *exchange = LIST_FIRST(&requests->all), *next; exchange;
	     exchange = next) {
		next = LIST_NEXT(exchange, link);
		nc_exchange_discard(exchange);
	}
	nc_copies_close(&requests->copies);
}
