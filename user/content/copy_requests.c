#include "content/copy_requests.h"

#define POLL_NS	    (100 * NC_MS)
#define PATIENCE_NS (5 * NC_SEC)

struct nc_copy_request {
	struct nc_copy_requests *requests;
	LIST_ENTRY(nc_copy_request) link;
	void *owner;
	struct nc_peer node;
	struct nc_requester requester;
	struct nc_message message;
	struct event *timer;
};

static void discard(struct nc_copy_request *request)
{
	LIST_REMOVE(request, link);
	nc_event_free(request->timer);
	free(request);
}

static void end(struct nc_copy_request *request, const char *failure)
{
	nc_copied_fn *ended = request->requests->ended;
	struct nc_address node = request->node.address;
	void *owner = request->owner;

	discard(request);
	ended(owner, &node, failure);
}

static void repeat(int fd UNUSED, short what UNUSED, void *context)
{
	struct nc_copy_request *request = context;
	uint64_t now_ns = nc_now_ns();

	if (nc_requester_silence_ns(&request->requester, now_ns) > PATIENCE_NS) {
		end(request, "it does not answer");
		return;
	}
	nc_requester_stamp(&request->requester, &request->message.hdr);
	nc_requester_on_sent(&request->requester, now_ns);
	nc_control_send(request->requests->host->control, &request->node, &request->message);
	nc_timer_set(request->timer, POLL_NS);
}

bool nc_copy_requests_add(struct nc_copy_requests *requests, const struct nc_address *node,
			  const struct nc_publication *publication, void *owner)
{
	struct nc_name_message name = { .operation = NC_NAME_COPY, .count = 1 };
	struct nc_copy_request *request = calloc(1, sizeof(*request));

	if (request)
		request->timer = evtimer_new(requests->host->events, repeat, request);
	if (!request || !request->timer) {
		free(request);
		return false;
	}
	request->requests = requests;
	request->owner = owner;
	request->node.address = *node;
	name.publications[0] = *publication;
	nc_message_init(&request->message, NC_NAME, NULL, 0);
	nc_name_write(&request->message, &name);
	nc_requester_reset(&request->requester);
	LIST_INSERT_HEAD(&requests->all, request, link);
	nc_timer_set(request->timer, 0);
	return true;
}

void nc_copy_requests_cancel(struct nc_copy_requests *requests, const void *owner)
{
	for (struct nc_copy_request *request = LIST_FIRST(&requests->all), *next; request;
	     request = next) {
		next = LIST_NEXT(request, link);
		if (request->owner == owner)
			discard(request);
	}
}

static void on_answer(struct nc_copy_request *request, const struct nc_message *message)
{
	struct nc_name_message answer;

	nc_name_read(&answer, message);
	nc_requester_on_answer(&request->requester);
	if (answer.status == NC_NAME_DONE)
		end(request, NULL);
	else if (answer.status == NC_NAME_FAILED)
		end(request, answer.reason);
	else if (answer.status != NC_NAME_WORKING)
		end(request, "its resolver does not answer");
}

bool nc_copy_requests_receive(struct nc_copy_requests *requests, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_copy_request *request;

	LIST_FOREACH(request, &requests->all, link) {
		if (!nc_requester_owns(&request->requester, &message->hdr) ||
		    !nc_address_equal(&request->node.address, &arrival->from.address))
			continue;
		if (message->hdr.type == NC_NAME_ACK)
			on_answer(request, message);
		else if (nc_requester_on_challenge(&request->requester, &message->hdr))
			nc_timer_set(request->timer, 0);
		return true;
	}
	return false;
}
