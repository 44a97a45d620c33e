#include "transport/hub.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "transport/requests.h"
#include "transport/worker.h"
#include "wire/control.h"

#define MOST_CHILDREN 1024
#define MOST_AWAITED  4096 /* chunks, for one child; the oldest give way */
#define LAST_BATCHES  256

struct child {
	struct nc_peer peer;
	__be32 token;
	__be64 nonce;
	uint64_t heard_ns;
	bool repairs_only;
	struct nc_requests awaited;
};

struct nc_hub {
	struct nc_gumsid gumsid;
	struct nc_control control;
	struct nc_outlet as_sealed; /* the same socket, for what the sender has sealed */
	struct nc_guard no_guard;
	struct nc_worker worker;
	struct nc_peer sender;
	unsigned int end; /* no child has an ID from here on */
	struct child *children[MOST_CHILDREN];
};

static void drop_child(struct nc_hub *hub, unsigned int id)
{
	nc_requests_free(&hub->children[id]->awaited);
	free(hub->children[id]);
	hub->children[id] = NULL;
}

/* Returns the ID of the child at @address; or a free one, or MOST_CHILDREN. */
static unsigned int find_id(const struct nc_hub *hub, const struct nc_address *address)
{
	unsigned int found = hub->end;

	for (unsigned int id = 0; id < hub->end; id++) {
		if (!hub->children[id])
			found = MIN(found, id);
		else if (nc_address_equal(&hub->children[id]->peer.address, address))
			return id;
	}
	return found;
}

static enum nc_join_status admit_receiver(struct nc_hub *hub, const struct nc_arrival *arrival,
					  struct nc_message *ack)
{
	unsigned int id = find_id(hub, &arrival->from.address);
	struct child *child = id < MOST_CHILDREN ? hub->children[id] : NULL;

	if (!child) {
		child = id < MOST_CHILDREN ? calloc(1, sizeof(*child)) : NULL;
		if (!child)
			return NC_JOIN_FULL;
		child->token = nc_random_id();
		nc_requests_init(&child->awaited);
		hub->children[id] = child;
		hub->end = MAX(hub->end, id + 1);
	}
	child->peer = arrival->from;
	child->nonce = arrival->message.hdr.nonce;
	child->heard_ns = nc_now_ns();
	child->repairs_only = arrival->message.join.repairs_only;
	ack->hdr.token = child->token;
	ack->join_ack.child = htons(id);
	return NC_JOIN_OK;
}

static enum nc_join_status admit_sender(struct nc_hub *hub, const struct nc_peer *from)
{
	if (hub->sender.address.port ? !nc_address_equal(&hub->sender.address, &from->address)
				     : !nc_ip_is_loopback(&from->address.ip))
		return NC_JOIN_BUSY;
	hub->sender = *from;
	return NC_JOIN_OK;
}

static void on_join(struct nc_hub *hub, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	struct nc_message ack;
	struct nc_join_ack *body = &ack.join_ack;

	nc_message_reply(&ack, NC_JOIN_ACK, &request->hdr, sizeof(*body));
	body->depth = 1;
	body->mtu = request->join.mtu ?: htons(NC_MAX_MTU);
	body->chunk_packets = NC_CHUNK_PACKETS;
	if (!nc_gumsid_equal(&request->hdr.gumsid, &hub->gumsid) ||
	    request->join.role == NC_ROLE_NODE)
		body->status = NC_JOIN_NO_NODE;
	else if (request->join.role == NC_ROLE_SENDER)
		body->status = admit_sender(hub, &arrival->from);
	else
		body->status = admit_receiver(hub, arrival, &ack);
	nc_control_send(&hub->control, &arrival->from, &ack);
}

static void on_leave(struct nc_hub *hub, const struct nc_arrival *arrival)
{
	unsigned int id = find_id(hub, &arrival->from.address);

	if (id < hub->end && hub->children[id] &&
	    hub->children[id]->nonce == arrival->message.hdr.nonce)
		drop_child(hub, id);
}

/* A late receiver looks for replicas before it sends NACKs. */
static void on_open(struct nc_hub *hub, const struct nc_arrival *arrival)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_OPENED, &arrival->message.hdr, sizeof(reply.open));
	reply.open.ref = arrival->message.open.ref;
	reply.open.status = NC_OPEN_ABSENT;
	nc_control_send(&hub->control, &arrival->from, &reply);
}

static void on_message(void *context, struct nc_arrival *arrival, const uint8_t *datagram,
		       size_t bytes)
{
	struct nc_hub *hub = context;

	if (!nc_message_parse(&arrival->message, datagram, bytes))
		return;
	if (arrival->message.hdr.type == NC_JOIN && nc_control_prove(&hub->control, arrival))
		on_join(hub, arrival);
	else if (arrival->message.hdr.type == NC_LEAVE)
		on_leave(hub, arrival);
	else if (arrival->message.hdr.type == NC_OPEN)
		on_open(hub, arrival);
}

static void pass_up(struct nc_hub *hub, const struct nc_peer *from, const struct iovec *datagram)
{
	struct iovec parts[1][2] = { { *datagram } };
	struct child *child;
	struct nc_hdr hdr;

	memcpy(&hdr, datagram->iov_base, sizeof(hdr));
	child = ntohs(hdr.child) < hub->end ? hub->children[ntohs(hdr.child)] : NULL;
	if (!child || hdr.token != child->token || (hdr.type != NC_NACK && hdr.type != NC_REPORT) ||
	    !nc_address_equal(&child->peer.address, &from->address))
		return;
	if (hdr.type == NC_NACK) {
		if (child->awaited.count == MOST_AWAITED)
			nc_requests_remove(&child->awaited, TAILQ_FIRST(&child->awaited.queue));
		nc_requests_add(&child->awaited,
				&(struct nc_request){ .chunk = be64toh(hdr.chunk),
						      .packets = ~be64toh(hdr.bitmap) });
	}
	nc_outlet_send_burst(&hub->as_sealed, &hub->sender, parts, 1);
}

static bool wants(struct child *child, const struct iovec *datagram)
{
	struct nc_request *awaited;
	struct nc_hdr hdr;
	uint64_t bit;

	memcpy(&hdr, datagram->iov_base, sizeof(hdr));
	if (hdr.type != NC_RDATA)
		return hdr.type != NC_ODATA || !child->repairs_only;
	awaited = nc_requests_find(&child->awaited, be64toh(hdr.chunk));
	bit = awaited ? awaited->packets & 1ULL << hdr.index % NC_CHUNK_PACKETS : 0;
	if (bit && !(awaited->packets &= nc_chunk_mask(hdr.count) & ~bit))
		nc_requests_remove(&child->awaited, awaited);
	return bit;
}

static void pass_down(struct nc_hub *hub, struct child *child, const struct iovec *datagrams,
		      unsigned int count)
{
	struct iovec parts[NC_BURST_PACKETS][2] = {};
	unsigned int wanted = 0;

	for (unsigned int i = 0; i < count; i++) {
		if (wants(child, &datagrams[i]))
			parts[wanted++][0] = datagrams[i];
	}
	nc_outlet_send_patiently(&hub->as_sealed, &child->peer, parts, wanted);
}

static void on_tree_packets(void *context, const struct nc_peer *from,
			    const struct iovec *datagrams, unsigned int count)
{
	struct nc_hub *hub = context;

	if (!hub->sender.address.port)
		return;
	if (!nc_address_equal(&from->address, &hub->sender.address)) {
		for (unsigned int i = 0; i < count; i++)
			pass_up(hub, from, &datagrams[i]);
		return;
	}
	for (unsigned int id = 0; id < hub->end; id++) {
		if (hub->children[id])
			pass_down(hub, hub->children[id], datagrams, count);
	}
}

static void expire(struct nc_hub *hub, uint64_t now_ns)
{
	for (unsigned int id = 0; id < hub->end; id++) {
		if (hub->children[id] && hub->children[id]->heard_ns + NC_CHILD_LEASE_NS < now_ns)
			drop_child(hub, id);
	}
	nc_replay_expire(&hub->control.guard.replay, now_ns);
}

static void work(void *context)
{
	struct nc_hub *hub = context;
	struct pollfd socket = { .fd = hub->control.outlet.fd, .events = POLLIN };
	uint64_t expired_ns = 0;

	while (!hub->worker.stopping) {
		pthread_mutex_unlock(&hub->worker.lock);
		if (!nc_control_receive(&hub->control, on_message, hub))
			nc_worker_blocking(poll(&socket, 1, NC_REFRESH_NS / NC_MS));
		if (nc_now_ns() > expired_ns + NC_REFRESH_NS)
			expire(hub, expired_ns = nc_now_ns());
		pthread_mutex_lock(&hub->worker.lock);
	}
}

int nc_hub_open(struct nc_hub **opened, struct nc_call *call)
{
	struct nc_hub *hub = calloc(1, sizeof(*hub));
	int err;

	if (!hub)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	hub->gumsid = call->gumsid;
	hub->control.relay = on_tree_packets;
	err = nc_control_open(&hub->control, ntohs(call->node.port), &call->keys,
			      2UL * NC_MAX_RECEIVERS, &call->error);
	hub->as_sealed = hub->control.outlet;
	hub->as_sealed.guard = &hub->no_guard;
	err = err ?: nc_worker_start(&hub->worker, work, hub, &call->error);
	if (err) {
		nc_control_close(&hub->control);
		free(hub);
		return err == -EADDRINUSE ? 0 : err;
	}
	nc_call_notice(call, "no node is named, so receivers join this host, at UDP port %u%s",
		       ntohs(call->node.port),
		       call->keys.count ? "" : "; without a key, anyone who can reach it may");
	*opened = hub;
	return 0;
}

void nc_hub_close(struct nc_hub *hub)
{
	if (!hub)
		return;
	nc_worker_stop(&hub->worker);
	for (int i = 0; i < LAST_BATCHES && nc_control_receive(&hub->control, on_message, hub); i++)
		;
	expire(hub, NC_NEVER);
	nc_control_close(&hub->control);
	free(hub);
}
