#include "transport/relay/feeds.h"

#include <stdio.h>

#define ASKS_IN_PATIENCE 6
#define ASKS_FOR_NODE	 2 /* unanswered JOINs to a sibling before the node is asked too */
#define ASKS_AFTER_NODE	 2
#define JUDGED_PACKETS	 128
/* How long a loss or a change of parent is remembered: longer than a slow link's queue. */
#define MEMORY_NS (2 * NC_SEC)
/* A sibling that is starved has a new parent long before this, unless it lies. */
#define EXCUSED_PATIENCES    10
#define EXCUSE_GAP_PATIENCES 4 /* a longer pause between excuses ends their run */
/* A grievance is told for this long after its last cause, and this often. */
#define GRIEVANCE_NS NC_SEC
#define COMPLAINT_NS (200 * NC_MS)

void nc_feeds_init(struct nc_feeds *feeds, const struct nc_feeds_ops *ops, void *owner,
		   const struct nc_gumsid *gumsid, const char *name, enum nc_role role)
{
	*feeds = (struct nc_feeds){ .ops = ops,
				    .owner = owner,
				    .gumsid = gumsid,
				    .name = name,
				    .role = role,
				    .patience_ns = NC_LEAST_PATIENCE_NS };
}

/* A node has one address for all stripes, so to a sibling that feeds it several it is one child. */
static unsigned int stripes_from(const struct nc_feeds *feeds, const struct nc_address *sibling)
{
	unsigned int stripes = 0;

	for (int stripe = 0; feeds->role == NC_ROLE_NODE && stripe < NC_STRIPES; stripe++)
		stripes |= nc_address_equal(&feeds->feeds[stripe].sibling, sibling) << stripe;
	return stripes;
}

static void send_request(struct nc_feeds *feeds, unsigned int stripe, enum nc_type type)
{
	const struct nc_feed *feed = &feeds->feeds[stripe];
	struct nc_message request;

	nc_message_init(&request, type, feeds->gumsid, type == NC_JOIN ? sizeof(request.join) : 0);
	nc_requester_stamp(&feed->requester, &request.hdr);
	request.join = (struct nc_join){
		.role = feeds->role,
		.mtu = htons(feeds->mtu),
		.protocol = NC_PROTOCOL,
		.flags = NC_JOIN_TO_SIBLING | NC_JOIN_TAKES_APART,
		.stripes = 1 << stripe | stripes_from(feeds, &feed->sibling),
		.branches = 1,
	};
	snprintf(request.join.name, sizeof(request.join.name), "%s", feeds->name);
	/*
	 * The first JOIN is padded to the size of data, so a path with too small an MTU fails like
	 * one that is blocked.
	 */
	if (type == NC_JOIN && !feed->requester.cookie)
		request.padded_mtu = feeds->mtu;
	feeds->ops->send(feeds->owner, stripe, &request);
}

static void ask(struct nc_feeds *feeds, unsigned int stripe, uint64_t now_ns)
{
	send_request(feeds, stripe, NC_JOIN);
	nc_requester_on_sent(&feeds->feeds[stripe].requester, now_ns);
}

static void end_trouble(struct nc_feeds *feeds, unsigned int stripe)
{
	struct nc_feed *feed = &feeds->feeds[stripe];

	feed->trouble_ns = feed->asks = feed->asks_to_fail = 0;
	feeds->failed &= ~(1 << stripe);
}

static void move(struct nc_feeds *feeds, unsigned int stripe, const struct nc_address *sibling,
		 uint64_t now_ns)
{
	struct nc_feed *feed = &feeds->feeds[stripe];
	unsigned int others =
		feed->sibling.port ? stripes_from(feeds, &feed->sibling) & ~(1 << stripe) : 0;

	if (!feed->sibling.port)
		feeds->ops->leaving_node(feeds->owner, stripe);
	else if (feed->requester.cookie && !others)
		send_request(feeds, stripe, NC_LEAVE);
	end_trouble(feeds, stripe);
	*feed = (struct nc_feed){
		.flow = feed->flow,
		.judged = feed->flow,
		.sibling = *sibling,
		.began_ns = now_ns,
		.moved_until_ns = feed->flow.packets ? now_ns + MEMORY_NS : 0,
	};
	nc_requester_reset(&feed->requester);
	feeds->accused &= ~(1 << stripe);
	feeds->ops->moved(feeds->owner, stripe);
	nc_for_each_bit(asked, others | !!sibling->port << stripe)
		ask(feeds, asked, now_ns);
}

void nc_feeds_follow(struct nc_feeds *feeds, const struct nc_join_ack *place, uint64_t now_ns)
{
	bool fresh = place->plan != feeds->plan;

	feeds->plan = place->plan;
	feeds->needs_node |= fresh;
	feeds->mtu = ntohs(place->mtu);
	nc_for_each_bit(stripe, ~feeds->ended & NC_ALL_STRIPES) {
		struct nc_feed *feed = &feeds->feeds[stripe];

		if (!nc_address_equal(&feed->sibling, &place->parents[stripe])) {
			move(feeds, stripe, &place->parents[stripe], now_ns);
		} else if (feed->asks >= ASKS_FOR_NODE && !feed->asks_to_fail) {
			feed->asks_to_fail = feed->asks + ASKS_AFTER_NODE;
		}
	}
}

static void on_ack(struct nc_feeds *feeds, unsigned int stripe, const struct nc_message *ack,
		   uint64_t now_ns)
{
	struct nc_feed *feed = &feeds->feeds[stripe];
	bool joined = ack->join_ack.status == NC_JOIN_OK;
	bool changed = joined != feed->joined || feed->token != ack->hdr.token ||
		       feed->child != ack->join_ack.child;

	nc_requester_on_answer(&feed->requester);
	feed->closed = ack->join_ack.status >= NC_JOIN_GONE;
	feed->joined = joined;
	feed->token = ack->hdr.token;
	feed->child = ack->join_ack.child;
	if (joined && changed)
		feed->moved_until_ns = feed->flow.packets ? now_ns + MEMORY_NS : 0;
	if (joined && ack->join_ack.starved >> stripe & 1) {
		if (!feed->excused_ns ||
		    now_ns > feed->excused_ns + EXCUSE_GAP_PATIENCES * feeds->patience_ns)
			feed->excused_since_ns = now_ns;
		feed->excused_ns = now_ns;
	}
	if (joined && (changed || ack->join_ack.starved >> stripe & 1)) {
		feed->began_ns = now_ns;
		feed->thin_since_ns = 0;
		end_trouble(feeds, stripe);
	}
	if (changed)
		feeds->ops->moved(feeds->owner, stripe);
}

bool nc_feeds_on_answer(struct nc_feeds *feeds, const struct nc_message *message, uint64_t now_ns)
{
	const struct nc_hdr *hdr = &message->hdr;

	if (hdr->type != NC_JOIN_ACK && hdr->type != NC_CHALLENGE)
		return false;
	nc_for_each_bit(stripe, nc_feeds_from_siblings(feeds)) {
		struct nc_feed *feed = &feeds->feeds[stripe];

		if (!nc_requester_owns(&feed->requester, hdr))
			continue;
		if (hdr->type == NC_JOIN_ACK)
			on_ack(feeds, stripe, message, now_ns);
		else if (nc_requester_on_challenge(&feed->requester, hdr))
			ask(feeds, stripe, now_ns);
		return true;
	}
	return false;
}

static void judge_loss(struct nc_feed *feed, uint64_t now_ns)
{
	int64_t lost = feed->flow.lost_packets - feed->judged.lost_packets;
	int64_t sent = lost + (int64_t)(feed->flow.packets - feed->judged.packets);

	if (sent >= 0 && sent < JUDGED_PACKETS)
		return;
	feed->judged = feed->flow;
	if (lost > sent / 8)
		feed->lossy_ns = now_ns;
	else
		feed->thin_since_ns = 0;
	/* Packets that were missed during a change of parent are not held against the new one. */
	if (lost > sent / 3 && now_ns > feed->moved_until_ns)
		feed->thin_since_ns = feed->thin_since_ns ?: now_ns;
}

static bool lost_within(const struct nc_feed *feed, uint64_t span_ns, uint64_t now_ns)
{
	return feed->lossy_ns && now_ns < feed->lossy_ns + span_ns;
}

/*
 * Whether only @stripe has lost packets. Loss in every stripe comes from the sender's link or this
 * member's own, and not from a relay.
 */
static bool others_are_clean(const struct nc_feeds *feeds, unsigned int stripe, uint64_t span_ns,
			     uint64_t now_ns)
{
	nc_for_each_bit(other, NC_ALL_STRIPES & ~(1 << stripe)) {
		if (lost_within(&feeds->feeds[other], span_ns, now_ns))
			return false;
	}
	return true;
}

/*
 * How far @feed is behind the stripe that is furthest on, as when it waits in a slow relay's queue.
 */
static uint64_t lag_ns(const struct nc_feeds *feeds, const struct nc_feed *feed)
{
	int32_t most_us = 0;

	for (int stripe = 0; feed->flow.heard_ns && stripe < NC_STRIPES; stripe++) {
		const struct nc_stripe_flow *other = &feeds->feeds[stripe].flow;

		if (other->heard_ns)
			most_us = MAX(most_us, (int32_t)(other->stamp_us - feed->flow.stamp_us));
	}
	return most_us * NC_US;
}

/* Returns when the feed counts as silent, by which time it has missed two ANNOUNCEs in a row. */
static uint64_t silent_at_ns(const struct nc_feeds *feeds, const struct nc_feed *feed)
{
	return MAX(feed->flow.heard_ns, feed->began_ns) + feeds->patience_ns * 3 / 4;
}

static bool has_failed(const struct nc_feeds *feeds, const struct nc_feed *feed, uint64_t now_ns)
{
	return feed->closed || (feed->asks_to_fail && feed->asks >= feed->asks_to_fail &&
				now_ns >= feed->trouble_ns + feeds->patience_ns);
}

static uint64_t watch(struct nc_feeds *feeds, unsigned int stripe, uint64_t now_ns)
{
	uint64_t gap_ns = feeds->patience_ns / ASKS_IN_PATIENCE;
	struct nc_feed *feed = &feeds->feeds[stripe];
	bool thin;

	/*
	 * Loss that hit every stripe, as at the end of slow start, is not this relay's fault. Its
	 * count starts again, so later loss is still held against it.
	 */
	if (!others_are_clean(feeds, stripe, feeds->patience_ns, now_ns))
		feed->thin_since_ns = 0;
	/*
	 * Heavy loss must last to count, as a good relay's link also overflows for a moment when it
	 * repairs a child whose parent has failed.
	 */
	thin = feed->thin_since_ns && now_ns >= feed->thin_since_ns + feeds->patience_ns;
	if (feed->joined && !thin && !feed->closed && now_ns < silent_at_ns(feeds, feed) &&
	    lag_ns(feeds, feed) < feeds->patience_ns * 3 / 4) {
		end_trouble(feeds, stripe);
		return silent_at_ns(feeds, feed);
	}
	feed->trouble_ns = feed->trouble_ns ?: now_ns;
	if (now_ns >= feed->requester.sent_ns + gap_ns) {
		ask(feeds, stripe, now_ns);
		feeds->needs_node |=
			++feed->asks == ASKS_FOR_NODE ||
			(feed->asks > ASKS_FOR_NODE && feed->asks % ASKS_IN_PATIENCE == 0);
	}
	if (has_failed(feeds, feed, now_ns) && !(feeds->failed >> stripe & 1)) {
		feeds->failed |= 1 << stripe;
		feeds->needs_node = true;
	}
	return feed->requester.sent_ns + gap_ns;
}

void nc_feeds_note_bad_segment(struct nc_feeds *feeds, uint64_t now_ns)
{
	feeds->altered_ns = now_ns;
}

void nc_feeds_accuse(struct nc_feeds *feeds, unsigned int stripe, const struct nc_address *relay,
		     uint64_t now_ns)
{
	feeds->altered_ns = now_ns;
	feeds->offender = *relay;
	if (nc_address_equal(relay, &feeds->feeds[stripe].sibling))
		feeds->feeds[stripe].accused_ns = now_ns;
}

static bool is_recent(uint64_t then_ns, uint64_t now_ns)
{
	return then_ns && now_ns < then_ns + GRIEVANCE_NS;
}

/* Excuses count for nothing while every stripe is short, as the sender may be the cause. */
static void judge_excuses(struct nc_feeds *feeds, unsigned int stripe, uint64_t now_ns)
{
	struct nc_feed *feed = &feeds->feeds[stripe];

	nc_for_each_bit(other, NC_ALL_STRIPES & ~(1 << stripe)) {
		if (now_ns > feeds->feeds[other].flow.heard_ns + feeds->patience_ns ||
		    lost_within(&feeds->feeds[other], feeds->patience_ns, now_ns))
			feed->excused_since_ns = now_ns;
	}
	if (feed->excused_ns >= feed->excused_since_ns + EXCUSED_PATIENCES * feeds->patience_ns)
		feeds->withheld_ns = feed->accused_ns = feed->excused_ns;
}

static void update_grievances(struct nc_feeds *feeds, uint64_t now_ns)
{
	unsigned int relayed = nc_feeds_from_siblings(feeds);

	feeds->accused = 0;
	nc_for_each_bit(stripe, relayed) {
		judge_excuses(feeds, stripe, now_ns);
		feeds->accused |= is_recent(feeds->feeds[stripe].accused_ns, now_ns) << stripe;
	}
	feeds->altered = is_recent(feeds->altered_ns, now_ns);
	feeds->withheld = is_recent(feeds->withheld_ns, now_ns);
	if (feeds->plan && (feeds->altered || feeds->withheld) &&
	    now_ns >= feeds->complained_ns + COMPLAINT_NS) {
		feeds->complained_ns = now_ns;
		feeds->needs_node = true;
	}
}

uint64_t nc_feeds_run(struct nc_feeds *feeds, uint64_t now_ns)
{
	uint64_t due_ns = NC_NEVER;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		judge_loss(&feeds->feeds[stripe], now_ns);
	nc_for_each_bit(stripe, nc_feeds_from_siblings(feeds)) {
		uint64_t feed_due_ns = watch(feeds, stripe, now_ns);

		due_ns = MIN(due_ns, feed_due_ns);
	}
	update_grievances(feeds, now_ns);
	return due_ns;
}

void nc_feeds_end(struct nc_feeds *feeds, unsigned int stripes)
{
	nc_for_each_bit(stripe, stripes & nc_feeds_from_siblings(feeds))
		move(feeds, stripe, &(struct nc_address){}, 0);
	feeds->ended |= stripes;
}

void nc_feeds_describe(const struct nc_feeds *feeds, struct nc_join *join)
{
	join->plan = feeds->plan;
	join->failed = feeds->failed;
	join->altered = feeds->altered;
	join->withheld = feeds->withheld;
	join->accused = feeds->accused;
	join->unreached = 0;
	nc_for_each_bit(stripe, feeds->failed)
		join->unreached |= !feeds->feeds[stripe].requester.cookie << stripe;
}

unsigned int nc_feeds_from_siblings(const struct nc_feeds *feeds)
{
	unsigned int stripes = 0;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		stripes |= !!feeds->feeds[stripe].sibling.port << stripe;
	return stripes;
}

unsigned int nc_feeds_starved(const struct nc_feeds *feeds, uint64_t now_ns)
{
	unsigned int stripes = 0;

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		const struct nc_feed *feed = &feeds->feeds[stripe];

		if (now_ns > feed->flow.heard_ns + feeds->patience_ns / 2 ||
		    lag_ns(feeds, feed) > feeds->patience_ns / 2 || now_ns < feed->moved_until_ns ||
		    (lost_within(feed, MEMORY_NS, now_ns) &&
		     others_are_clean(feeds, stripe, MEMORY_NS, now_ns)))
			stripes |= 1 << stripe;
	}
	return stripes;
}
