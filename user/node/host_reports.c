#include "node/host_reports.h"

#include "names/redis/host_backend.h"

static void answer(struct nc_host_reports *reports, const struct nc_peer *to,
		   const struct nc_hdr *request, const struct nc_hosts_message *body)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_HOSTS_ACK, request, 0);
	nc_hosts_write(&reply, body);
	nc_control_send(reports->control, to, &reply);
}

/* A nonce's remainder is its request's index. */
static struct nc_host_request *find_request(struct nc_host_reports *reports, __be64 nonce)
{
	struct nc_host_request *request = &reports->requests[nonce % NC_HOST_REQUESTS];

	return nonce && request->nonce == nonce ? request : NULL;
}

static void pass_back(void *reports, __be64 nonce, const struct nc_hosts_message *body)
{
	struct nc_host_request *request = find_request(reports, nonce);

	if (!request)
		return;
	request->nonce = 0;
	answer(reports, &request->asker, &request->hdr, body);
}

static void pass_on(struct nc_host_reports *reports, const struct nc_arrival *arrival,
		    struct nc_hosts_message *body)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	unsigned int index = reports->turn++ % NC_HOST_REQUESTS;
	__be64 nonce = (nc_random_id() | 1) * NC_HOST_REQUESTS + index;
	struct nc_message message;

	reports->requests[index] = (struct nc_host_request){ nonce, arrival->from, *hdr };
	answer(reports, &arrival->from, hdr,
	       &(struct nc_hosts_message){ .status = NC_HOSTS_PASSED_ON });
	body->from_node = 1;
	body->hosts[0].address = arrival->from.address;
	if (reports->redis) {
		nc_redis_ask_hosts(reports->redis, &hdr->gumsid, body,
				   &(struct nc_redis_hosts_request){ pass_back, reports, nonce });
	} else if (nc_ip_is_set(&reports->resolver->address.ip)) {
		nc_message_init(&message, NC_HOSTS, &hdr->gumsid, 0);
		message.hdr.nonce = nonce;
		message.hdr.cookie = reports->cookie;
		nc_hosts_write(&message, body);
		nc_control_send(reports->control, reports->resolver, &message);
	}
}

static void on_request(struct nc_host_reports *reports, const struct nc_arrival *arrival)
{
	const struct nc_message *message = &arrival->message;
	struct nc_hosts_message body;

	if (!nc_control_prove(reports->control, arrival) || !nc_hosts_read(&body, message))
		return;
	if (!body.from_node)
		pass_on(reports, arrival, &body);
	else if (nc_host_table_answer(&reports->table, &message->hdr.gumsid, &body, nc_now_ns()))
		answer(reports, &arrival->from, &message->hdr, &body);
}

bool nc_host_reports_receive(struct nc_host_reports *reports, const struct nc_arrival *arrival)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_hosts_message body;

	switch (hdr->type) {
	case NC_HOSTS:
		on_request(reports, arrival);
		return true;
	case NC_HOSTS_ACK:
		if (nc_hosts_read(&body, &arrival->message))
			pass_back(reports, hdr->nonce, &body);
		return true;
	case NC_CHALLENGE:
		if (!find_request(reports, hdr->nonce))
			return false;
		reports->cookie = hdr->cookie;
		return true;
	default:
		return false;
	}
}

void nc_host_reports_free(struct nc_host_reports *reports)
{
	nc_host_table_free(&reports->table);
}
