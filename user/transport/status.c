/* Fetches a node's status, a page at a time. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "transport/call.h"
#include "transport/channel.h"

#define RETRY_NS  (200 * NC_MS)
#define MAX_BYTES (256 << 20)

struct fetch {
	struct nc_message request;
	char *text;
	size_t bytes, total_bytes;
	uint64_t due_ns, progress_ns;
	const char *problem;
};

static void take_page(struct fetch *fetch, const struct nc_message *page)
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

static void on_datagram(void *context, const uint8_t *datagram, size_t bytes, uint64_t arrived_ns)
{
	struct fetch *fetch = context;
	struct nc_message *request = &fetch->request, answer;

	if (!nc_message_parse(&answer, datagram, bytes) || answer.hdr.nonce != request->hdr.nonce)
		return;
	if (answer.hdr.type == NC_CHALLENGE && answer.hdr.cookie != request->hdr.cookie) {
		request->hdr.cookie = answer.hdr.cookie;
		fetch->due_ns = 0;
	} else if (answer.hdr.type == NC_STATUS_PAGE &&
		   answer.page.offset == request->page.offset) {
		take_page(fetch, &answer);
		fetch->progress_ns = arrived_ns;
		fetch->due_ns = 0;
	}
}

static int fetch_pages(struct fetch *fetch, struct nc_channel *channel, struct nc_error *error)
{
	nc_message_init(&fetch->request, NC_STATUS, NULL, sizeof(fetch->request.page));
	fetch->request.hdr.nonce = nc_random_id();
	fetch->progress_ns = nc_now_ns();
	while (!fetch->bytes || fetch->bytes < fetch->total_bytes) {
		uint64_t now_ns = nc_now_ns();

		if (fetch->problem)
			return nc_fail(error, EPROTO, "node %s: %s",
				       nc_address_format(&channel->node).text, fetch->problem);
		if (now_ns > fetch->progress_ns + NC_UNREACHABLE_NS)
			return nc_channel_fail_silent(channel, error);
		if (now_ns >= fetch->due_ns) {
			nc_channel_send(channel, &fetch->request);
			fetch->due_ns = now_ns + RETRY_NS;
		}
		nc_channel_wait(channel, -1, fetch->due_ns);
		nc_channel_receive(channel, on_datagram, fetch);
	}
	return 0;
}

static int run(struct nc_call *call)
{
	struct nc_channel channel = {};
	struct fetch fetch = {};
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
