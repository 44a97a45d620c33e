#include "node/tree/stripes.h"

#include "util/events.h"
#include "node/counters.h"
#include "node/log.h"
#include "node/tree/children.h"
#include "node/tree/lan.h"
#include "node/tree/mnft.h"
#include "node/tree/parent.h"
#include "node/tree/stripe_flows.h"

#define WATCH_NS (50 * NC_MS) /* between looks at what XDP has counted */
#define SERVE_NS (2 * NC_SEC) /* at most, for siblings, once the node's own children have left */
/* Up to this many branches, XDP forwards the summaries and the node does not merge them. */
#define PASSED_BRANCHES	 4
#define SILENT_PATIENCES 2

static struct nc_peer peer_of(const struct nc_group *group, unsigned int stripe)
{
	return (struct nc_peer){ group->stripes.feeds.feeds[stripe].sibling,
				 group->entry.parent.local_ip, group->uplink.parent.key_id };
}

static void send_to_sibling(void *context, unsigned int stripe, const struct nc_message *message)
{
	struct nc_group *group = context;
	struct nc_peer to = peer_of(group, stripe);

	nc_control_send(group->host->control, &to, message);
}

/* @feed is NULL for the node's own parent. */
static void send_summary(struct nc_group *group, const struct nc_feed *feed,
			 const struct nc_tally *tally)
{
	const struct nc_neighbour *parent = &group->entry.parent;
	struct nc_peer to = { { parent->ip, parent->udp_port, 0 },
			      parent->local_ip,
			      group->stripes.key_id };
	struct nc_message summary;

	summary.hdr = nc_header(NC_SUMMARY, &group->gumsid);
	summary.hdr.transfer = group->stripes.transfer;
	summary.hdr.token = feed ? feed->token : parent->token;
	summary.hdr.child = feed ? feed->child : htons(group->entry.id_at_parent);
	if (feed)
		to.address = feed->sibling;
	nc_summary_write(&summary, tally, nc_now_ns());
	nc_control_send(group->host->control, &to, &summary);
}

static void send_merged(void *context, const struct nc_tally *tally)
{
	struct nc_group *group = context;
	unsigned int stripe = __builtin_ctz(tally->stripes);

	if (nc_feeds_can_tell(&group->stripes.feeds, stripe))
		send_summary(group,
			     group->stripes.feeds.feeds[stripe].joined
				     ? &group->stripes.feeds.feeds[stripe]
				     : NULL,
			     tally);
}

static void on_leaving_parent(void *context, unsigned int stripe)
{
	struct nc_group *group = context;

	if (group->stripes.transfer)
		send_summary(group, NULL,
			     &(struct nc_tally){ .branch = group->stripes.merger.branch,
						 .stripes = 1 << stripe });
}

static void on_moved(void *context, unsigned int stripe)
{
	struct nc_group *group = context;
	struct nc_feed *feed = &group->stripes.feeds.feeds[stripe];
	struct nc_stripe_parent row = { .neighbour.token = feed->token,
					.id_at_parent = ntohs(feed->child) };
	struct nc_peer peer = peer_of(group, stripe);
	uint16_t mtu;

	/*
	 * With no route or MAC address yet, the feed counts as not joined. It then asks again, and
	 * in time gives up.
	 */
	feed->joined = feed->joined && !nc_mnft_route(group->host, &peer, &row.neighbour, &mtu);
	if (nc_mnft_set_stripe_parent(group, stripe, feed->joined ? &row : NULL))
		feed->joined = false;
}

static void tell_child(void *group, void *child)
{
	nc_children_tell(group, child);
}

/* Returns the stripes that the siblings which are left take. */
static unsigned int drop_siblings(struct nc_group *group, bool all, uint64_t now_ns)
{
	uint64_t silent_ns = SILENT_PATIENCES * group->stripes.feeds.patience_ns;
	unsigned int stripes = 0;

	for (unsigned int i = group->child_count; group->sibling_count && i--;) {
		struct nc_child *child = group->children[i];

		if (!child->is_sibling)
			continue;
		if (all || nc_mnft_child_heard_ns(group, child) + silent_ns < now_ns)
			nc_children_dismiss(group, child, all ? NC_JOIN_GONE : NC_JOIN_WAITING);
		else
			stripes |= ~child->withheld_stripes & NC_ALL_STRIPES;
	}
	return stripes;
}

/*
 * Drops silent siblings. A node with no children of its own leaves each stripe once no sibling
 * takes that from it.
 */
static void serve_siblings(struct nc_group *group, uint64_t now_ns)
{
	struct nc_stripes *stripes = &group->stripes;
	bool over = stripes->unused_ns && now_ns > stripes->unused_ns + SERVE_NS;
	unsigned int taken = drop_siblings(group, over || !stripes->relays, now_ns);

	if (stripes->unused_ns)
		nc_feeds_end(&stripes->feeds, ~taken & NC_ALL_STRIPES);
}

static uint64_t run_merger(struct nc_group *group, uint64_t now_ns)
{
	if (!group->stripes.transfer || !group->listed)
		return NC_NEVER;
	return nc_merger_run(&group->stripes.merger, group->entry.flags & NC_GROUP_APART, now_ns,
			     send_merged, group);
}

static void wake_by(struct nc_stripes *stripes, uint64_t due_ns, uint64_t now_ns)
{
	if (due_ns >= stripes->due_ns)
		return;
	stripes->due_ns = due_ns;
	nc_timer_set(stripes->timer, due_ns - MIN(now_ns, due_ns));
}

void nc_stripes_run(struct nc_group *group, uint64_t now_ns)
{
	struct nc_stripes *stripes = &group->stripes;

	stripes->due_ns = NC_NEVER;
	stripes->feeds.patience_ns = nc_merger_patience_ns(&stripes->merger);
	if (nc_group_has_stripes(group))
		wake_by(stripes, nc_siblings_run(&stripes->siblings, now_ns, tell_child, group),
			now_ns);
	if (group->sibling_count || nc_feeds_from_siblings(&stripes->feeds)) {
		nc_stripe_flows_read(group);
		serve_siblings(group, now_ns);
		wake_by(stripes, MIN(nc_feeds_run(&stripes->feeds, now_ns), now_ns + WATCH_NS),
			now_ns);
	}
	wake_by(stripes, run_merger(group, now_ns), now_ns);
	if (stripes->feeds.needs_node)
		nc_parent_renew(group);
	stripes->feeds.needs_node = false;
}

static void on_relay_fault(struct nc_siblings *siblings, const struct nc_sibling *relay,
			   const struct nc_sibling *child, enum nc_relay_fault fault)
{
	static const char *const faults[] = {
		[NC_RELAY_UNREACHED] = "cannot be reached by",
		[NC_RELAY_FAILED] = "has stopped feeding",
		[NC_RELAY_WITHHELD] = "has withheld data from",
		[NC_RELAY_ALTERED] = "has passed on altered data to",
	};
	struct nc_group *group = container_of(siblings, struct nc_group, stripes.siblings);

	group->host->counters->relays_failed++;
	nc_log("%s: relay %s %s %s, and is a leaf for now", group->entry.name,
	       nc_address_format(&relay->relay).text, faults[fault],
	       nc_address_format(&child->address).text);
}

void nc_stripes_begin(struct nc_group *group)
{
	static const struct nc_feeds_ops ops = { send_to_sibling, on_leaving_parent, on_moved };

	group->stripes = (struct nc_stripes){
		.siblings.on_fault = on_relay_fault,
		.merger.branch = nc_random_id(),
		.due_ns = NC_NEVER,
	};
	nc_feeds_init(&group->stripes.feeds, &ops, group, &group->gumsid, group->entry.name,
		      NC_ROLE_NODE);
}

/* The most copies of one packet that go out of one port, here or at a node below. */
static unsigned int count_copies(const struct nc_group *group)
{
	unsigned int most = 0, on_port = 0, port = NC_MAX_PORTS;

	for (unsigned int i = 0; i < group->child_count; i++) {
		const struct nc_child *child = group->children[i];

		if (child->id / NC_PORT_CHILDREN != port)
			on_port = 0;
		port = child->id / NC_PORT_CHILDREN;
		on_port += !child->repairs_only && child->withheld_stripes != NC_ALL_STRIPES &&
			   !nc_lan_reaches(group, child);
		most = MAX(most, MAX(on_port, child->copies));
	}
	return MIN(most, UINT8_MAX);
}

/* Merging is never turned off again, as each change makes the sender wait for the old branches. */
static void choose_merging(struct nc_group *group)
{
	struct nc_mnft_entry *entry = &group->entry;

	if (entry->flags & NC_GROUP_MERGES || !nc_group_has_stripes(group) ||
	    !(entry->flags & NC_GROUP_APART || group->sibling_count ||
	      nc_group_count_branches(group) > PASSED_BRANCHES))
		return;
	entry->flags |= NC_GROUP_MERGES;
	group->stripes.merging_ns = nc_now_ns();
	nc_mnft_list(group);
}

static void withhold(struct nc_group *group)
{
	bool planned = nc_group_has_stripes(group), changed = false;

	for (unsigned int i = 0; i < group->child_count; i++) {
		struct nc_child *child = group->children[i];
		unsigned int withheld = planned ? nc_sibling_withheld_stripes(child->part) : 0;

		if (child->is_sibling || child->withheld_stripes == withheld ||
		    (child->adopted && group->uplink.place.protocol != 1))
			continue;
		child->withheld_stripes = withheld;
		nc_mnft_write_child(group, child);
		changed = true;
	}
	if (changed)
		nc_mnft_relist(group);
}

void nc_stripes_update(struct nc_group *group)
{
	struct nc_stripes *stripes = &group->stripes;
	bool unused = group->child_count == group->sibling_count && !nc_group_has_sender(group);
	uint64_t now_ns = nc_now_ns();
	unsigned int copies;

	/* A child has joined while the node was leaving its stripes, so it needs them all again. */
	if (stripes->unused_ns && !unused) {
		stripes->feeds.ended = 0;
		nc_parent_renew(group);
	}
	stripes->unused_ns = unused ? stripes->unused_ns ?: now_ns : 0;
	if (!group->listed || !group->uplink.place.depth)
		return;
	withhold(group);
	choose_merging(group);
	copies = count_copies(group);
	if (copies != stripes->copies) {
		stripes->copies = copies;
		if (group->uplink.state == NC_UPLINK_ROOT)
			nc_children_tell(group, &group->sender);
	}
	if (stripes->siblings.changed)
		wake_by(stripes, now_ns, now_ns);
	else if (group->sibling_count)
		wake_by(stripes, now_ns + WATCH_NS, now_ns);
	stripes->siblings.changed = false;
}

void nc_stripes_follow(struct nc_group *group, const struct nc_join_ack *place)
{
	struct nc_stripes *stripes = &group->stripes;
	uint64_t now_ns = nc_now_ns();

	stripes->relays = place->flags & NC_PLACE_RELAYS;
	stripes->siblings.changed |= !LIST_EMPTY(&stripes->siblings.untold);
	nc_stripes_update(group);
	if (!place->plan && !stripes->feeds.plan)
		return;
	nc_stripe_flows_read(group);
	nc_feeds_follow(&stripes->feeds, place, now_ns);
	wake_by(stripes, now_ns, now_ns);
}

void nc_stripes_end(struct nc_group *group)
{
	struct nc_stripes *stripes = &group->stripes;

	drop_siblings(group, true, 0);
	nc_feeds_end(&stripes->feeds, NC_ALL_STRIPES);
	stripes->feeds.ended = stripes->feeds.plan = 0;
	stripes->relays = false;
	stripes->transfer = 0;
	nc_merger_clear(&stripes->merger);
	group->entry.flags &= ~(NC_GROUP_APART | NC_GROUP_MERGES);
}

void nc_stripes_resume(struct nc_group *group)
{
	struct nc_stripes *stripes = &group->stripes;

	for (unsigned int i = 0; i < group->child_count; i++) {
		if (group->children[i]->withheld_stripes && !group->children[i]->is_sibling)
			nc_children_ask_to_join(group, group->children[i]);
	}
	stripes->relays = group->sibling_count;
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		struct nc_feed *feed = &stripes->feeds.feeds[stripe];
		struct nc_stripe_parent row;

		if (!nc_mnft_get_stripe_parent(group, stripe, &row))
			continue;
		feed->sibling = (struct nc_address){ row.neighbour.ip, row.neighbour.udp_port, 0 };
		feed->joined = true;
		nc_requester_reset(&feed->requester);
		feed->token = row.neighbour.token;
		feed->child = htons(row.id_at_parent);
	}
}

bool nc_stripes_on_answer(struct nc_group *group, const struct nc_arrival *arrival)
{
	uint64_t now_ns = nc_now_ns();

	if (!nc_feeds_on_answer(&group->stripes.feeds, &arrival->message, now_ns))
		return false;
	wake_by(&group->stripes, now_ns, now_ns);
	return true;
}

void nc_stripes_on_summary(struct nc_groups *groups, const struct nc_arrival *arrival)
{
	const struct nc_hdr *hdr = &arrival->message.hdr;
	struct nc_group *group = nc_group_find(groups, &hdr->gumsid);
	struct nc_child *child = group ? nc_child_find(group, &arrival->from.address) : NULL;
	uint64_t now_ns = nc_now_ns();
	struct nc_stripes *stripes;
	struct nc_tally tally;

	if (!child || !group->listed || hdr->token != child->neighbour.token)
		return;
	stripes = &group->stripes;
	tally = nc_summary_read(&arrival->message, now_ns);
	if (hdr->transfer != stripes->transfer) {
		/*
		 * A summary that counts no receivers may be a late one of the last transfer, and
		 * must not displace the present one.
		 */
		if (stripes->transfer && !tally.receivers)
			return;
		nc_merger_clear(&stripes->merger);
		stripes->transfer = hdr->transfer;
	}
	stripes->key_id = arrival->from.key_id;
	/*
	 * If merging has just begun, XDP forwarded this branch's earlier summaries. The parent is
	 * told that the branch has ended, or it would wait for more.
	 */
	if (nc_merger_take(&stripes->merger, child->id, &tally, now_ns) &&
	    now_ns < stripes->merging_ns + NC_LEAST_PATIENCE_NS)
		send_summary(
			group, NULL,
			&(struct nc_tally){ .branch = tally.branch, .stripes = NC_ALL_STRIPES });
	wake_by(stripes, run_merger(group, now_ns), now_ns);
}
