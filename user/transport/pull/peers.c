#include "transport/pull/peers.h"

#define READS_A_STEP   64
#define MOST_SESSIONS  4096
#define LINGER_NS      (2 * NC_SEC)
#define LINGER_STEP_NS (10 * NC_MS)

void nc_peers_init(struct nc_peers *peers, struct nc_name_client *client)
{
	peers->client = client;
	nc_peer_server_init(&peers->server, &peers->control);
}

int nc_peers_open(struct nc_peers *peers)
{
	struct nc_channel *channel = &peers->client->channel;
	struct nc_call *call = peers->client->call;
	int err = nc_control_open(&peers->control, call->options.relay_port, &call->keys,
				  MOST_SESSIONS, &call->error);

	if (err)
		return err;
	peers->open = true;
	channel->other_fd = peers->control.outlet.fd;
	nc_puller_init(&peers->puller, nc_control_send, &peers->control,
		       peers->control.buffer_bytes);
	if (!call->options.no_relay && nc_ip_is_set(&channel->local.ip))
		peers->serves_at = (struct nc_address){ .ip = channel->local.ip,
							.port = htons(peers->control.port) };
	return 0;
}

/* If both copies are lost, the next host that is sent here finds out by waiting. */
static void say_goodbye(struct nc_peers *peers)
{
	struct nc_name_client *client = peers->client;
	struct nc_message message;

	nc_message_init(&message, NC_OPEN, NULL, sizeof(message.open));
	message.hdr.nonce = nc_random_id();
	message.hdr.cookie = nc_puller_cookie(&client->puller, &client->channel.node);
	message.open = (struct nc_open){ .peer_report = NC_PEER_LEAVING };
	for (int copies = 0; copies < 2; copies++)
		nc_channel_send(&client->channel, &message);
}

void nc_peers_close(struct nc_peers *peers)
{
	if (peers->known)
		say_goodbye(peers);
	if (peers->open)
		peers->client->channel.other_fd = -1;
	nc_held_blocks_free(&peers->server.held);
	nc_puller_free(&peers->puller);
	nc_control_close(&peers->control);
}

static void on_datagram(void *owner, struct nc_arrival *arrival, const uint8_t *datagram,
			size_t bytes)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_peers *peers = owner;
	uint64_t now_ns = nc_now_ns();

	if (nc_datagram_type(datagram, bytes) == NC_BLOCK)
		nc_puller_on_block(&peers->puller, datagram, bytes, 0, now_ns);
	else if (!nc_message_parse(&arrival->message, datagram, bytes))
		peers->client->call->result.malformed_packets++;
	else if (hdr->type != NC_OPEN && hdr->type != NC_PULL)
		nc_puller_on_message(&peers->puller, &arrival->from.address, &arrival->message,
				     now_ns);
	else if (peers->serves_at.port)
		nc_peer_server_take(&peers->server, arrival, now_ns);
}

static void receive(struct nc_peers *peers)
{
	for (int reads = 0; peers->client->channel.other_ready && reads < READS_A_STEP; reads++)
		peers->client->channel.other_ready =
			nc_control_receive(&peers->control, on_datagram, peers);
}

int nc_peers_step(struct nc_peers *peers, int event_fd)
{
	uint64_t now_ns = nc_now_ns();
	int err;

	nc_held_blocks_trim(&peers->server.held, now_ns);
	peers->client->wake_ns = nc_puller_run(&peers->puller, now_ns);
	err = nc_name_client_step(peers->client, event_fd);
	peers->client->wake_ns = 0;
	receive(peers);
	return err;
}

void nc_peers_blame(struct nc_peers *peers, const struct nc_address *peer, const char *fault)
{
	if (peers->failed_count == NC_MOST_FAILED_PEERS ||
	    nc_address_among(peer, peers->failed, peers->failed_count))
		return;
	peers->failed[peers->failed_count++] = *peer;
	nc_call_notice(peers->client->call, "host %s %s; asking the node instead",
		       nc_address_format(peer).text, fault);
}

void nc_peers_linger(struct nc_peers *peers)
{
	struct nc_channel *channel = &peers->client->channel;
	uint64_t now_ns = nc_now_ns(), end_ns = now_ns + LINGER_NS;

	while (now_ns < end_ns && nc_peer_server_is_busy(&peers->server, now_ns) &&
	       !nc_call_is_cancelled(peers->client->call)) {
		nc_channel_sleep(channel, &(struct nc_wait){ .until_ns = now_ns + LINGER_STEP_NS,
							     .event_fd = -1,
							     .resting = true });
		receive(peers);
		now_ns = nc_now_ns();
	}
}
