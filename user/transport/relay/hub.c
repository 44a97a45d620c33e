#include "transport/relay/hub.h"

#include <errno.h>
#include <poll.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "transport/relay/downlinks.h"
#include "transport/relay/siblings.h"
#include "util/thread.h"

#define LAST_BATCHES 256

struct nc_hub {
	struct nc_call *call; /* not for the hub's own thread */
	struct nc_gumsid gumsid;
	struct nc_downlinks downlinks;
	struct nc_siblings siblings;
	struct nc_peer sender;

	pthread_t thread;
	atomic_bool stopping;
	int wake_fd; /* an eventfd, which ends the thread's poll() once `stopping` is set */
};

static const struct nc_join_ack root_place = {
	.depth = 1,
	.chunk_packets = NC_CHUNK_PACKETS,
	.protocol = NC_PROTOCOL,
};

static void tell(struct nc_hub *hub, struct nc_downlink *child, const struct nc_hdr *request)
{
	struct nc_join_ack place = root_place;

	nc_sibling_describe(child->sibling, &place);
	nc_downlinks_feed(&hub->downlinks, child, ~nc_sibling_withheld_stripes(child->sibling));
	nc_downlinks_tell(&hub->downlinks, child, &hub->gumsid, &place, request);
}

static void tell_news(void *hub, void *child)
{
	tell(hub, child, NULL);
}

static void drop(struct nc_hub *hub, struct nc_downlink *child)
{
	nc_siblings_remove(child->sibling, nc_now_ns());
	nc_downlinks_drop(&hub->downlinks, child);
}

/* Each address of this host is taken for a link of its own. */
static uint64_t link_of(const struct nc_peer *peer)
{
	const __be32 *word = peer->local.word;

	return (uint64_t)(word[0] ^ word[1]) << 32 | (word[2] ^ word[3]);
}

static bool admit_receiver(struct nc_hub *hub, const struct nc_arrival *arrival)
{
	struct nc_downlink *child = nc_downlinks_admit(&hub->downlinks, arrival);

	if (!child)
		return false;
	nc_siblings_on_join(&hub->siblings, &child->sibling, child, link_of(&child->peer), arrival,
			    child->heard_ns);
	tell(hub, child, &arrival->message.hdr);
	return true;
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

	nc_message_reply(&ack, NC_JOIN_ACK, &request->hdr, sizeof(ack.join_ack));
	ack.join_ack = root_place;
	ack.join_ack.mtu = request->join.mtu ?: htons(NC_MAX_MTU);
	if (!nc_gumsid_equal(&request->hdr.gumsid, &hub->gumsid) ||
	    request->join.role == NC_ROLE_NODE)
		ack.join_ack.status = NC_JOIN_NO_NODE;
	else if (request->join.role == NC_ROLE_SENDER)
		ack.join_ack.status = admit_sender(hub, &arrival->from);
	else if (admit_receiver(hub, arrival))
		return;
	else
		ack.join_ack.status = NC_JOIN_FULL;
	if (ack.join_ack.status == NC_JOIN_BUSY)
		ack.join_ack.flags = NC_PLACE_SENDER_LIVES;
	nc_control_send(&hub->downlinks.control, &arrival->from, &ack);
}

/* A late receiver asks for replicas before it sends NACKs. A hub has none, and says so at once. */
static void on_open(struct nc_hub *hub, const struct nc_arrival *arrival)
{
	struct nc_message reply;

	nc_message_reply(&reply, NC_OPENED, &arrival->message.hdr, sizeof(reply.open));
	reply.open.ref = arrival->message.open.ref;
	reply.open.status = NC_OPEN_ABSENT;
	nc_control_send(&hub->downlinks.control, &arrival->from, &reply);
}

static void on_message(void *context, struct nc_arrival *arrival, const uint8_t *datagram,
		       size_t bytes)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_hub *hub = context;
	struct nc_downlink *child;

	if (!nc_message_parse(&arrival->message, datagram, bytes))
		return;
	if (hdr->type == NC_JOIN && nc_control_prove(&hub->downlinks.control, arrival))
		on_join(hub, arrival);
	else if (hdr->type == NC_OPEN)
		on_open(hub, arrival);
	else if (hdr->type == NC_LEAVE &&
		 (child = nc_downlinks_sender_of(&hub->downlinks, &arrival->from.address, hdr)))
		drop(hub, child);
}

static void pass_up(struct nc_hub *hub, const struct nc_peer *from, const struct iovec *datagram)
{
	struct iovec parts[1][2] = { { *datagram } };
	struct nc_downlink *child;
	struct nc_hdr hdr;

	memcpy(&hdr, datagram->iov_base, sizeof(hdr));
	child = nc_downlinks_sender_of(&hub->downlinks, &from->address, &hdr);
	if (!child)
		return;
	if (hdr.type == NC_NACK)
		nc_downlinks_await(&hub->downlinks, child, be64toh(hdr.chunk),
				   ~be64toh(hdr.bitmap));
	nc_outlet_send_burst(&hub->downlinks.as_sealed, &hub->sender, parts, 1);
}

static void on_tree_packets(void *context, const struct nc_peer *from,
			    const struct iovec *datagrams, unsigned int count)
{
	struct nc_hub *hub = context;

	if (!hub->sender.address.port)
		return;
	if (nc_address_equal(&from->address, &hub->sender.address)) {
		nc_downlinks_copy(&hub->downlinks, datagrams, count);
		return;
	}
	for (unsigned int i = 0; i < count; i++)
		pass_up(hub, from, &datagrams[i]);
}

static void expire(struct nc_hub *hub, uint64_t now_ns)
{
	nc_for_each_downlink(child, &hub->downlinks)
	{
		if (child->heard_ns + nc_sibling_lease_ns(child->sibling) < now_ns)
			drop(hub, child);
		else
			nc_downlinks_feed(&hub->downlinks, child,
					  ~nc_sibling_withheld_stripes(child->sibling));
	}
	nc_replay_expire(&hub->downlinks.control.sealer.replay, now_ns);
}

static void *serve(void *context)
{
	struct nc_hub *hub = context;
	struct pollfd fds[] = { { hub->downlinks.control.outlet.fd, POLLIN, 0 },
				{ hub->wake_fd, POLLIN, 0 } };
	uint64_t expire_ns = 0;

	while (!hub->stopping) {
		bool busy = nc_control_receive(&hub->downlinks.control, on_message, hub);
		uint64_t now_ns = nc_now_ns(), due_ns;

		if (now_ns >= expire_ns) {
			expire(hub, now_ns);
			expire_ns = now_ns + NC_REFRESH_NS;
		}
		due_ns = nc_siblings_run(&hub->siblings, now_ns, tell_news, hub);
		if (!busy)
			poll(fds, ARRAY_SIZE(fds), howmany(MIN(due_ns, expire_ns) - now_ns, NC_MS));
	}
	return NULL;
}

static int start_thread(struct nc_hub *hub, struct nc_error *error)
{
	hub->wake_fd = eventfd(0, EFD_CLOEXEC);
	if (hub->wake_fd < 0)
		return nc_fail_errno(error, "cannot make an eventfd");
	if (nc_thread_start(&hub->thread, serve, hub))
		return 0;
	close(hub->wake_fd);
	return nc_fail(error, EAGAIN, "cannot start a thread");
}

static void stop_thread(struct nc_hub *hub)
{
	hub->stopping = true;
	eventfd_write(hub->wake_fd, 1);
	pthread_join(hub->thread, NULL);
	close(hub->wake_fd);
}

int nc_hub_open(struct nc_hub **opened, struct nc_call *call)
{
	struct nc_hub *hub = calloc(1, sizeof(*hub));
	int err;

	if (!hub)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	hub->call = call;
	hub->gumsid = call->gumsid;
	hub->downlinks.control.relay = on_tree_packets;
	hub->downlinks.patient = true;
	err = nc_downlinks_open(&hub->downlinks, ntohs(call->node.port), &call->keys,
				NC_MAX_RECEIVERS, &call->error);
	err = err ?: start_thread(hub, &call->error);
	if (err) {
		nc_downlinks_close(&hub->downlinks);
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
	stop_thread(hub);
	nc_call_check_buffer(hub->call, hub->downlinks.control.outlet.fd);
	for (int i = 0;
	     i < LAST_BATCHES && nc_control_receive(&hub->downlinks.control, on_message, hub); i++)
		;
	nc_for_each_downlink(child, &hub->downlinks) drop(hub, child);
	nc_downlinks_close(&hub->downlinks);
	free(hub);
}
