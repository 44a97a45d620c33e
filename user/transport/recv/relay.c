#include "transport/recv/relay.h"

#include <string.h>

#define MOST_CHILDREN	 256
#define BATCHES_IN_A_GO	 64
#define MOST_CREDIT	 16384 /* packets that a child may ask for at once */
#define CREDIT_PER_S	 2000  /* beyond one for each packet that it is sent */
#define SILENT_PATIENCES 2     /* a child that is silent for this long is sent no more */

static struct nc_membership *membership_of(const struct nc_relay *relay)
{
	return relay->uplinks->membership;
}

int nc_relay_open(struct nc_relay *relay, struct nc_call *call)
{
	struct nc_membership *membership = membership_of(relay);
	const struct nc_ip *ip = &membership->channel.local.ip;
	struct nc_error error;
	int err;

	membership->join.prefix_bits = nc_ip_prefix_bits(ip);
	if (call->options.no_relay || nc_ip_is_loopback(ip) || nc_ip_equal(ip, &call->node.ip))
		return 0;
	relay->listening = true;
	err = nc_downlinks_open(&relay->downlinks, call->options.relay_port, &call->keys,
				MOST_CHILDREN, &error);
	if (err) {
		nc_relay_close(relay);
		if (call->options.relay_port)
			return nc_fail(&call->error, -err, "cannot relay at that %s", error.text);
		nc_call_notice(call, "this host will not relay: %s", error.text);
		return 0;
	}
	nc_relay_offer(relay, true);
	membership->channel.other_fd = relay->downlinks.control.outlet.fd;
	return 0;
}

static void drop(struct nc_relay *relay, struct nc_downlink *child)
{
	nc_merger_forget(relay->merger, child->id, NC_ALL_STRIPES);
	nc_downlinks_drop(&relay->downlinks, child);
}

static void send_away(struct nc_relay *relay, struct nc_downlink *child, enum nc_join_status status)
{
	nc_downlinks_tell(&relay->downlinks, child, &membership_of(relay)->call->gumsid,
			  &(struct nc_join_ack){ .status = status }, NULL);
	drop(relay, child);
}

void nc_relay_close(struct nc_relay *relay)
{
	struct nc_channel *channel = &membership_of(relay)->channel;

	if (!relay->listening)
		return;
	nc_for_each_downlink(child, &relay->downlinks) send_away(relay, child, NC_JOIN_GONE);
	nc_channel_unwatch(channel, channel->other_fd);
	nc_downlinks_close(&relay->downlinks);
	nc_recent_free(relay->recent);
	relay->recent = NULL;
	relay->listening = false;
	channel->other_fd = -1;
	channel->sealed = (struct iovec){};
}

void nc_relay_offer(struct nc_relay *relay, bool willing)
{
	struct nc_membership *membership = membership_of(relay);
	struct nc_address address = {};

	if (willing && relay->listening)
		address = (struct nc_address){ membership->channel.local.ip,
					       htons(relay->downlinks.control.port), 0 };
	if (!nc_address_equal(&address, &membership->join.relay))
		nc_requester_hurry(&membership->requester);
	membership->join.relay = address;
}

static bool is_relaying(const struct nc_relay *relay)
{
	const struct nc_membership *membership = membership_of(relay);

	return membership->join.relay.port && membership->place.flags & NC_PLACE_RELAYS;
}

static void await_next_packet(struct nc_relay *relay)
{
	membership_of(relay)->channel.sealed =
		(struct iovec){ nc_recent_next(relay->recent), relay->recent->slot_bytes };
}

static void flush(struct nc_relay *relay)
{
	if (!relay->queued)
		return;
	nc_downlinks_copy(&relay->downlinks, relay->queue, relay->queued);
	relay->queued = 0;
}

/* A burst's datagrams are of one size, but for a shorter one at its end. */
static void enqueue(struct nc_relay *relay, struct iovec datagram)
{
	if (relay->queued && datagram.iov_len > relay->queue[0].iov_len)
		flush(relay);
	relay->queue[relay->queued++] = datagram;
	if (datagram.iov_len < relay->queue[0].iov_len ||
	    relay->queued == nc_burst_packets(datagram.iov_len))
		flush(relay);
}

static bool is_new_announce(struct nc_relay *relay, const struct nc_hdr *hdr)
{
	unsigned int stripe = nc_header_stripe(hdr);
	uint32_t stamp_us = ntohl(hdr->stamp_us);

	if (relay->announced_transfer[stripe] == hdr->transfer &&
	    relay->announced_us[stripe] - stamp_us < NC_MAX_RTT_US)
		return false;
	relay->announced_transfer[stripe] = hdr->transfer;
	relay->announced_us[stripe] = stamp_us;
	return true;
}

/* While a plan changes, the stripe's tree may have a loop, so nothing is passed on twice. */
void nc_relay_on_packet(struct nc_relay *relay, const struct nc_hdr *hdr)
{
	struct iovec sealed = { NULL, membership_of(relay)->channel.sealed_bytes };

	if (!relay->recent || !sealed.iov_len)
		return;
	sealed.iov_base = nc_recent_next(relay->recent);
	if (hdr->type == NC_ANNOUNCE) {
		flush(relay);
		if (is_new_announce(relay, hdr))
			nc_downlinks_copy(&relay->downlinks, &sealed, 1);
		return;
	}
	if (hdr->type == NC_ODATA && nc_recent_find(relay->recent, hdr, hdr->index).iov_len)
		return;
	enqueue(relay, nc_recent_keep(relay->recent, sealed.iov_len));
	await_next_packet(relay);
}

void nc_relay_on_farewell(struct nc_relay *relay)
{
	struct iovec sealed = { NULL, membership_of(relay)->channel.sealed_bytes };
	struct nc_hdr hdr;

	if (!relay->recent || !sealed.iov_len)
		return;
	sealed.iov_base = nc_recent_next(relay->recent);
	memcpy(&hdr, sealed.iov_base, sizeof(hdr));
	nc_for_each_downlink(child, &relay->downlinks)
	{
		if (!(child->stripes >> nc_header_stripe(&hdr) & 1))
			nc_downlinks_send(&relay->downlinks, child, &hdr, &sealed, 1);
	}
}

static void on_join(struct nc_relay *relay, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	const struct nc_gumsid *gumsid = &membership_of(relay)->call->gumsid;
	unsigned int stripes = request->join.stripes & ~relay->uplinks->feeds.ended;
	struct nc_join_ack body = { .protocol = NC_PROTOCOL, .status = NC_JOIN_WAITING };
	struct nc_downlink *child = NULL;
	struct nc_message refusal;

	if (is_relaying(relay) && relay->recent && request->join.flags & NC_JOIN_TO_SIBLING &&
	    stripes && nc_gumsid_equal(&request->hdr.gumsid, gumsid))
		child = nc_downlinks_admit(&relay->downlinks, arrival);
	if (!child) {
		nc_message_reply(&refusal, NC_JOIN_ACK, &request->hdr, sizeof(body));
		refusal.join_ack = body;
		nc_control_send(&relay->downlinks.control, &arrival->from, &refusal);
		return;
	}
	nc_downlinks_feed(&relay->downlinks, child, stripes);
	body.status = NC_JOIN_OK;
	body.starved = nc_feeds_starved(&relay->uplinks->feeds, child->heard_ns);
	nc_downlinks_tell(&relay->downlinks, child, gumsid, &body, &request->hdr);
}

static bool may_ask(struct nc_downlink *child, uint64_t packets, uint64_t now_ns)
{
	uint64_t earned = MIN(now_ns - child->credited_ns, 10 * NC_SEC) * CREDIT_PER_S / NC_SEC;
	uint64_t price = __builtin_popcountll(packets);

	if (earned)
		child->credited_ns = now_ns;
	child->credit = MIN(child->credit + earned, MOST_CREDIT);
	if (child->credit < price)
		return false;
	child->credit -= price;
	return true;
}

/* Returns the packets that are not here. */
static uint64_t repair(struct nc_relay *relay, const struct nc_downlink *child,
		       const struct nc_hdr *nack, uint64_t packets)
{
	struct nc_hdr headers[NC_BURST_PACKETS];
	struct iovec found[NC_BURST_PACKETS];
	uint64_t real = ~0ULL;
	unsigned int count = 0;

	nc_for_each_bit(index, packets) {
		found[count] = nc_recent_find(relay->recent, nack, index);
		if (!found[count].iov_len)
			continue;
		memcpy(&headers[count], found[count].iov_base, sizeof(*headers));
		headers[count].type = NC_RDATA;
		headers[count].flags &= ~NC_F_BYPASS;
		headers[count].origin = membership_of(relay)->place.depth + 1;
		real = nc_chunk_mask(headers[count].count);
		packets &= ~(1ULL << index);
		if (++count < nc_burst_packets(found[0].iov_len))
			continue;
		nc_downlinks_send(&relay->downlinks, child, headers, found, count);
		count = 0;
	}
	nc_downlinks_send(&relay->downlinks, child, headers, found, count);
	return packets & real;
}

static uint64_t awaited_by(const struct nc_downlink *child, uint64_t chunk)
{
	const struct nc_repair_request *request = nc_requests_find(&child->awaited, chunk);

	return request ? request->packets : 0;
}

/* What this receiver or another child has asked for will come anyway, unless it is asked twice. */
static void on_nack(struct nc_relay *relay, struct nc_downlink *child, const struct nc_hdr *nack)
{
	uint64_t chunk = be64toh(nack->chunk), packets = ~be64toh(nack->bitmap), coming = 0;
	bool bypass = nack->flags & NC_F_BYPASS;
	const struct nc_downlink *other;

	if (!may_ask(child, packets, nc_now_ns()))
		return;
	if (!bypass)
		packets = repair(relay, child, nack, packets);
	if (!packets)
		return;
	LIST_FOREACH(other, &relay->downlinks.busy, busy)
		coming |= awaited_by(other, chunk);
	coming = (coming & ~awaited_by(child, chunk)) | nc_window_lacks(relay->window, chunk);
	nc_downlinks_await(&relay->downlinks, child, chunk, packets);
	packets &= bypass ? ~0ULL : ~coming;
	nc_uplinks_ask(relay->uplinks, chunk, packets,
		       nc_only_stripe(chunk, packets) < NC_STRIPES ? packets : 0, bypass);
}

static void on_message(void *context, struct nc_arrival *arrival, const uint8_t *datagram,
		       size_t bytes)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_relay *relay = context;
	struct nc_downlink *child;
	struct nc_tally tally;

	if (!nc_message_parse(&arrival->message, datagram, bytes))
		return;
	if (hdr->type == NC_JOIN && nc_control_prove(&relay->downlinks.control, arrival))
		on_join(relay, arrival);
	child = nc_downlinks_sender_of(&relay->downlinks, &arrival->from.address, hdr);
	if (child && hdr->type == NC_LEAVE) {
		drop(relay, child);
	} else if (!child || be64toh(hdr->transfer) != relay->uplinks->transfer) {
		return;
	} else if (hdr->type == NC_NACK) {
		on_nack(relay, child, hdr);
	} else if (hdr->type == NC_SUMMARY) {
		child->heard_ns = nc_now_ns();
		tally = nc_summary_read(&arrival->message, child->heard_ns);
		nc_merger_take(relay->merger, child->id, &tally, child->heard_ns);
	}
}

void nc_relay_serve(struct nc_relay *relay)
{
	struct nc_channel *channel = &membership_of(relay)->channel;

	flush(relay);
	for (int i = 0; channel->other_ready && i < BATCHES_IN_A_GO; i++)
		channel->other_ready =
			nc_control_receive(&relay->downlinks.control, on_message, relay);
}

void nc_relay_run(struct nc_relay *relay, uint64_t now_ns)
{
	uint64_t silent_ns = SILENT_PATIENCES * relay->uplinks->feeds.patience_ns;

	if (is_relaying(relay) && !relay->recent) {
		relay->recent = nc_recent_new(membership_of(relay)->channel.mtu);
		if (relay->recent)
			await_next_packet(relay);
	}
	nc_for_each_downlink(child, &relay->downlinks)
	{
		if (!is_relaying(relay))
			send_away(relay, child, NC_JOIN_GONE);
		else if (child->heard_ns + silent_ns < now_ns)
			send_away(relay, child, NC_JOIN_WAITING);
	}
}

unsigned int nc_relay_stripes(const struct nc_relay *relay)
{
	unsigned int stripes = 0;

	nc_for_each_downlink(child, &relay->downlinks) stripes |= child->stripes;
	return stripes;
}
