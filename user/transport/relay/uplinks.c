#include "transport/relay/uplinks.h"

static void send_to_sibling(void *context, unsigned int stripe, const struct nc_message *message)
{
	struct nc_uplinks *uplinks = context;

	nc_channel_send_to_sibling(&uplinks->membership->channel, stripe, message);
}

static void on_leaving_node(void *context, unsigned int stripe)
{
	struct nc_uplinks *uplinks = context;

	if (uplinks->transfer)
		nc_uplinks_tell(uplinks, &(struct nc_tally){ .branch = uplinks->branch,
							     .stripes = 1 << stripe });
}

static void on_moved(void *context, unsigned int stripe)
{
	struct nc_uplinks *uplinks = context;

	nc_channel_set_sibling(&uplinks->membership->channel, stripe,
			       &uplinks->feeds.feeds[stripe].sibling);
}

void nc_uplinks_init(struct nc_uplinks *uplinks, struct nc_membership *membership,
		     const struct nc_call *call)
{
	static const struct nc_feeds_ops ops = { send_to_sibling, on_leaving_node, on_moved };

	*uplinks = (struct nc_uplinks){ .membership = membership };
	nc_feeds_init(&uplinks->feeds, &ops, uplinks, &call->gumsid, membership->join.name,
		      NC_ROLE_RECEIVER);
	membership->join.flags |= NC_JOIN_TAKES_APART;
}

void nc_uplinks_on_message(struct nc_uplinks *uplinks, const struct nc_message *message,
			   uint64_t arrived_ns)
{
	if (!nc_feeds_on_answer(&uplinks->feeds, message, arrived_ns) &&
	    nc_membership_on_message(uplinks->membership, message, arrived_ns))
		nc_feeds_follow(&uplinks->feeds, &uplinks->membership->place, arrived_ns);
}

static void name_relay(struct nc_uplinks *uplinks, const struct nc_address *relay,
		       const char *fault)
{
	if (!relay->port || nc_address_equal(relay, &uplinks->named))
		return;
	uplinks->named = *relay;
	nc_call_notice(uplinks->membership->call, "relay %s %s", nc_address_format(relay).text,
		       fault);
}

/* A relay that has only ended, or was never reached, is not worth a word. */
static void name_bad_relays(struct nc_uplinks *uplinks)
{
	const struct nc_feeds *feeds = &uplinks->feeds;

	if (feeds->altered) {
		name_relay(uplinks, &feeds->offender,
			   "has passed on altered data, which is fetched again from the sender");
		return;
	}
	nc_for_each_bit(stripe, feeds->failed | feeds->accused) {
		if (feeds->feeds[stripe].joined && !feeds->feeds[stripe].closed) {
			name_relay(uplinks, &feeds->feeds[stripe].sibling,
				   "does not pass on its share of the data; asking for another");
			return;
		}
	}
}

uint64_t nc_uplinks_run(struct nc_uplinks *uplinks, uint64_t now_ns)
{
	struct nc_membership *membership = uplinks->membership;
	struct nc_feeds *feeds = &uplinks->feeds;
	uint64_t due_ns;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		feeds->feeds[stripe].closed |= membership->channel.siblings[stripe].closed;
		membership->channel.siblings[stripe].closed = false;
	}
	due_ns = nc_feeds_run(feeds, now_ns);
	name_bad_relays(uplinks);
	nc_feeds_describe(feeds, &membership->join);
	if (feeds->needs_node)
		nc_requester_hurry(&membership->requester);
	feeds->needs_node = false;
	return due_ns;
}

/* A @stripe of NC_STRIPES stands for the node. Until a sibling has answered, the node is asked. */
static void send_up(struct nc_uplinks *uplinks, unsigned int stripe, struct nc_message *message)
{
	const struct nc_feed *feed = stripe < NC_STRIPES ? &uplinks->feeds.feeds[stripe] : NULL;

	if (!feed || !feed->joined) {
		nc_channel_send(&uplinks->membership->channel, message);
		return;
	}
	message->hdr.token = feed->token;
	message->hdr.child = feed->child;
	send_to_sibling(uplinks, stripe, message);
}

static void send_nack(struct nc_uplinks *uplinks, unsigned int stripe, uint64_t chunk,
		      uint64_t packets, bool bypass)
{
	struct nc_message nack;

	if (!packets)
		return;
	nack.hdr = nc_membership_header(uplinks->membership, NC_NACK, uplinks->transfer);
	nack.hdr.flags = bypass ? NC_F_BYPASS : 0;
	nack.hdr.chunk = htobe64(chunk);
	nack.hdr.bitmap = htobe64(~packets);
	nack.body_bytes = nack.padded_mtu = 0;
	send_up(uplinks, stripe, &nack);
}

void nc_uplinks_ask(struct nc_uplinks *uplinks, uint64_t chunk, uint64_t packets, uint64_t recent,
		    bool bypass)
{
	recent &= nc_uplinks_are_apart(uplinks) && !bypass ? packets : 0;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		send_nack(uplinks, stripe, chunk, recent & nc_stripe_packets(chunk, stripe), false);
	send_nack(uplinks, NC_STRIPES, chunk, packets & ~recent, bypass);
}

void nc_uplinks_tell(void *context, const struct nc_tally *tally)
{
	struct nc_uplinks *uplinks = context;
	unsigned int stripe = __builtin_ctz(tally->stripes);
	struct nc_message summary;

	if (!nc_feeds_can_tell(&uplinks->feeds, stripe))
		return;
	uplinks->branch = tally->branch;
	summary.hdr = nc_membership_header(uplinks->membership, NC_SUMMARY, uplinks->transfer);
	nc_summary_write(&summary, tally, nc_now_ns());
	send_up(uplinks, stripe, &summary);
}
