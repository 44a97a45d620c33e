/* Fetches a node's status, a page at a time. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "transport/call.h"
#include "transport/channel.h"
#include "wire/request.h"

#define RETRY_NS  (200 * NC_MS)
#define MAX_BYTES (256 << 20)

struct status_fetch {
	struct nc_message request;
	struct nc_requester requester;
	char *text;
	size_t bytes, total_bytes;
	const char *problem;
};

static void take_page(struct status_fetch *fetch, const struct nc_message *page)
{
	size_t total_bytes = ntohl(page->page.total_bytes);
	size_t bytes = page->body_bytes - sizeof(page->page);

	if (!fetch->text && total_bytes <= MAX_BYTES) {
		fetch->text = calloc(1, total_bytes + 1);
		fetch->total_bytes = total_bytes;
	}
	if (!fetch->text || !bytes || total_bytes != fetch->total_bytes ||
	    bytes > total_bytes - fetch->bytes) {
		fetch->problem = "its status broke off; ask again";
		return;
	}
	memcpy(fetch->text + fetch->bytes, page->bytes + sizeof(page->page), bytes);
	fetch->bytes += bytes;
	fetch->request.page.offset = htonl(fetch->bytes);
}

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes,
			uint64_t arrived_ns UNUSED)
{
	struct status_fetch *fetch = context;
	struct nc_requester *requester = &fetch->requester;
	struct nc_message answer;

	if (!nc_message_parse(&answer, datagram, bytes) ||
	    !nc_requester_owns(requester, &answer.hdr))
		return;
	if (answer.hdr.type == NC_CHALLENGE) {
		nc_requester_on_challenge(requester, &answer.hdr);
	} else if (answer.hdr.type == NC_STATUS_PAGE &&
		   answer.page.offset == fetch->request.page.offset) {
		take_page(fetch, &answer);
		nc_requester_on_answer(requester);
		nc_requester_hurry(requester);
	}
}

static int fetch_pages(struct status_fetch *fetch, struct nc_channel *channel,
		       struct nc_error *error)
{
	struct nc_requester *requester = &fetch->requester;

	nc_message_init(&fetch->request, NC_STATUS, NULL, sizeof(fetch->request.page));
	nc_requester_reset(requester);
	while (!fetch->bytes || fetch->bytes < fetch->total_bytes) {
		uint64_t now_ns = nc_now_ns();

		if (fetch->problem)
			return nc_fail(error, EPROTO, "node %s: %s",
				       nc_address_format(&channel->node).text, fetch->problem);
		if (nc_requester_silence_ns(requester, now_ns) > NC_UNREACHABLE_NS)
			return nc_channel_fail_silent(channel, error);
		if (nc_requester_try(requester, &fetch->request.hdr, now_ns, RETRY_NS))
			nc_channel_send(channel, &fetch->request);
		nc_channel_wait(channel, -1, requester->due_ns);
		nc_channel_receive(channel, on_datagram, fetch);
	}
	return 0;
}

static int run(struct nc_call *call)
{
	struct nc_channel channel = {};
	struct status_fetch fetch = {};
	int err = nc_channel_open(&channel, call) ?: fetch_pages(&fetch, &channel, &call->error);

	nc_channel_close(&channel);
	call->owned = fetch.text;
	call->result.json = err ? NULL : fetch.text;
	return err;
}

struct nearcast_result *nearcast_node_status(const struct nearcast_options *options)
{
	return nc_call_run_nameless(options, run);
}
