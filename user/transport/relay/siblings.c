#include "transport/relay/siblings.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

#define FIRST_RETELL_NS (100 * NC_MS) /* and then twice as long each time */
#define MOST_TELLS	4

/*
 * How long a failed relay stays a leaf, and how long a child that no relay reaches is fed directly.
 * Each repeat makes that four times as long. A relay that was never reached is probably behind a
 * firewall, which lasts longer than a pause; so does the will to alter or withhold data.
 */
#define FIRST_LEAF_NS	 (10 * NC_SEC)
#define FIRST_LASTING_NS (160 * NC_SEC)
#define FIRST_DIRECT_NS	 FIRST_LASTING_NS

/* A child that makes this many complaints, each soon after the last, is itself at fault. */
#define MOST_COMPLAINTS	 4
#define COMPLAINT_GAP_NS (3 * NC_SEC)

/*
 * A new plan waits after a member leaves. At a transfer's end all leave at once, and a plan for
 * each would flood the link.
 */
#define REPLAN_WAIT_NS (2 * NC_MS) /* for each member */

#define HEARING_NS (500 * NC_MS) /* after the first accusation */
#define WRONGED_NS (3 * NC_SEC)	 /* for this long, a relay's own complaint clears it */
#define EXCUSED_NS (5 * NC_SEC)	 /* but not for longer on end, as a bad one may complain too */

#define RENEWALS_PER_S 10 /* on one link */
#define MOST_RENEW_S   20 /* a NAT or a firewall would forget a quieter flow */

struct nc_shared_link {
	LIST_ENTRY(nc_shared_link) next;
	uint64_t key;
	struct nc_trees trees;
	uint64_t replan_ns;  /* when to close the gaps that leavers have left, or 0 */
	uint64_t hearing_ns; /* when to judge the accusations, or 0 */
};

static struct nc_sibling *sibling_at(const struct nc_shared_link *link, size_t index)
{
	return (struct nc_sibling *)link->trees.members[index];
}

static void stop_telling(struct nc_sibling *sibling)
{
	if (sibling->untold.le_prev)
		LIST_REMOVE(sibling, untold);
	sibling->untold.le_prev = NULL;
}

static void start_telling(struct nc_siblings *siblings, struct nc_sibling *sibling)
{
	stop_telling(sibling);
	LIST_INSERT_HEAD(&siblings->untold, sibling, untold);
	sibling->plan = sibling->plan % UINT8_MAX + 1; /* 0 is the plan of one that has no part */
	sibling->tells = sibling->tell_ns = 0;
	siblings->changed = true;
}

static void take_part(struct nc_siblings *siblings, struct nc_sibling *sibling)
{
	bool relays = sibling->link && sibling->member.relays && sibling->link->trees.count > 1;
	struct nc_address parents[NC_STRIPES] = {};

	for (int stripe = 0; sibling->link && stripe < NC_STRIPES; stripe++) {
		const struct nc_sibling *parent = (void *)nc_tree_parent(&sibling->member, stripe);

		if (parent)
			parents[stripe] = parent->relay;
	}
	if (relays == sibling->relays && !memcmp(parents, sibling->parents, sizeof(parents)))
		return;
	sibling->relays = relays;
	memcpy(sibling->parents, parents, sizeof(parents));
	start_telling(siblings, sibling);
}

static void replan(struct nc_siblings *siblings, struct nc_shared_link *link)
{
	link->replan_ns = 0;
	nc_trees_plan(&link->trees);
	for (size_t i = 0; i < link->trees.count; i++)
		take_part(siblings, sibling_at(link, i));
}

/* Returns the link that it was on, unless that is now empty. */
static struct nc_shared_link *unlink_sibling(struct nc_sibling *sibling)
{
	struct nc_shared_link *link = sibling->link;

	if (!link)
		return NULL;
	sibling->link = NULL;
	nc_trees_remove(&link->trees, &sibling->member);
	if (link->trees.count)
		return link;
	LIST_REMOVE(link, next);
	free(link);
	return NULL;
}

static void leave_plan(struct nc_siblings *siblings, struct nc_sibling *sibling)
{
	struct nc_shared_link *link = unlink_sibling(sibling);

	if (link)
		replan(siblings, link);
}

/* Without memory, the sibling stays out of the plan and is fed directly. */
static void enter_plan(struct nc_siblings *siblings, struct nc_sibling *sibling, uint64_t key)
{
	struct nc_shared_link *link, *fresh = NULL;

	LIST_FOREACH(link, &siblings->links, next) {
		if (link->key == key)
			break;
	}
	if (!link)
		link = fresh = calloc(1, sizeof(*link));
	if (!link || !nc_trees_add(&link->trees, &sibling->member)) {
		free(fresh);
		return;
	}
	if (fresh) {
		fresh->key = key;
		LIST_INSERT_HEAD(&siblings->links, fresh, next);
	}
	sibling->link = link;
}

static void mark_absent(struct nc_siblings *siblings, struct nc_sibling *sibling)
{
	sibling->absent = siblings->changed = true;
	leave_plan(siblings, sibling);
}

static uint64_t penalty_ns(uint64_t first_ns, unsigned int earlier)
{
	return first_ns << 2 * MIN(earlier, 8);
}

static void demote(struct nc_siblings *siblings, struct nc_sibling *relay,
		   const struct nc_sibling *accuser, enum nc_relay_fault fault, uint64_t now_ns)
{
	relay->leaf_until_ns =
		now_ns + penalty_ns(fault == NC_RELAY_FAILED ? FIRST_LEAF_NS : FIRST_LASTING_NS,
				    relay->faults++);
	/* Altered data is no fault of the child's own link, so nothing pardons it. */
	relay->accuser = fault == NC_RELAY_ALTERED ? NULL : accuser;
	if (siblings->on_fault)
		siblings->on_fault(siblings, relay, accuser, fault);
	relay->relays = false;
	start_telling(siblings, relay);
	mark_absent(siblings, relay);
}

static void pardon(struct nc_sibling *relay, const struct nc_sibling *accuser)
{
	if (relay->accuser != accuser)
		return;
	relay->accuser = NULL;
	relay->leaf_until_ns = 0;
	relay->faults--;
	relay->member.relays = relay->relay.port;
}

/*
 * Pardons the relays that @sibling has accused, including those that are out of the plan until they
 * confirm their demotion.
 */
static void withdraw_complaints(struct nc_siblings *siblings, struct nc_sibling *sibling)
{
	struct nc_sibling *other;

	sibling->complaints = 0;
	for (size_t i = 0; i < sibling->link->trees.count; i++)
		pardon(sibling_at(sibling->link, i), sibling);
	LIST_FOREACH(other, &siblings->untold, untold)
		pardon(other, sibling);
}

/* Returns false if it is @child that is taken to be at fault. */
static bool blame(struct nc_siblings *siblings, struct nc_sibling *relay, struct nc_sibling *child,
		  enum nc_relay_fault fault, uint64_t now_ns)
{
	if (now_ns > child->complained_ns + COMPLAINT_GAP_NS)
		child->complaints = 0;
	child->complained_ns = now_ns;
	if (++child->complaints < MOST_COMPLAINTS) {
		demote(siblings, relay, child, fault, now_ns);
		return true;
	}
	child->direct_until_ns = now_ns + penalty_ns(FIRST_DIRECT_NS, child->isolations++);
	withdraw_complaints(siblings, child);
	return false;
}

static void hear_complaint(struct nc_siblings *siblings, struct nc_sibling *sibling,
			   const struct nc_join *join, uint64_t now_ns)
{
	struct nc_sibling *accused[NC_STRIPES] = {};

	nc_for_each_bit(stripe, join->failed & NC_ALL_STRIPES)
		accused[stripe] = (void *)nc_tree_parent(&sibling->member, stripe);
	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		if (accused[stripe] && !accused[stripe]->absent &&
		    !blame(siblings, accused[stripe], sibling,
			   join->unreached >> stripe & 1 ? NC_RELAY_UNREACHED : NC_RELAY_FAILED,
			   now_ns))
			return;
	}
}

static void note_accusations(struct nc_siblings *siblings, struct nc_sibling *sibling,
			     const struct nc_join *join, uint64_t now_ns)
{
	nc_for_each_bit(stripe, join->accused & NC_ALL_STRIPES) {
		sibling->accusations[stripe] = (struct nc_accusation){
			sibling->parents[stripe],
			join->altered ? NC_RELAY_ALTERED : NC_RELAY_WITHHELD,
		};
		siblings->changed |= !sibling->link->hearing_ns;
		sibling->link->hearing_ns = sibling->link->hearing_ns ?: now_ns + HEARING_NS;
	}
}

static bool is_excused(struct nc_sibling *relay, uint64_t now_ns)
{
	if (!relay->wronged_ns || now_ns > relay->wronged_ns + WRONGED_NS)
		return false;
	if (!relay->excused_ns || now_ns > relay->excused_ns + WRONGED_NS)
		relay->excused_since_ns = now_ns;
	relay->excused_ns = now_ns;
	return now_ns < relay->excused_since_ns + EXCUSED_NS;
}

static unsigned int depth_of(struct nc_sibling *sibling, unsigned int stripe)
{
	unsigned int depth = 0;

	for (const struct nc_tree_member *above = &sibling->member; above; depth++)
		above = nc_tree_parent(above, stripe);
	return depth;
}

/* Blames one relay at most, the highest in its tree, as the others may only have passed it on. */
static void hold_hearing(struct nc_siblings *siblings, struct nc_shared_link *link, uint64_t now_ns)
{
	struct nc_sibling *relay = NULL, *child = NULL;
	enum nc_relay_fault fault = NC_RELAY_FAILED;
	unsigned int least_depth = UINT_MAX;

	link->hearing_ns = 0;
	for (size_t i = 0; i < link->trees.count * NC_STRIPES; i++) {
		struct nc_sibling *accuser = sibling_at(link, i / NC_STRIPES);
		unsigned int stripe = i % NC_STRIPES;
		struct nc_sibling *parent = (void *)nc_tree_parent(&accuser->member, stripe);
		struct nc_accusation accusation = accuser->accusations[stripe];

		accuser->accusations[stripe] = (struct nc_accusation){};
		if (!parent || !accusation.relay.port ||
		    !nc_address_equal(&parent->relay, &accusation.relay) ||
		    is_excused(parent, now_ns) || depth_of(parent, stripe) >= least_depth)
			continue;
		least_depth = depth_of(parent, stripe);
		relay = parent;
		child = accuser;
		fault = accusation.fault;
	}
	if (!relay)
		return;
	/* What it has sent is still on its way down, and must not tell against those below. */
	for (size_t i = 0; i < link->trees.count; i++)
		sibling_at(link, i)->excused_ns = 0;
	blame(siblings, relay, child, fault, now_ns);
}

/*
 * A child gains nothing from relays if it hears the multicast copy, takes no live data, or is on
 * this host.
 */
static bool can_take_part(const struct nc_arrival *arrival)
{
	const struct nc_join *join = &arrival->message.join;
	const struct nc_ip *ip = &arrival->from.address.ip;

	return join->flags & NC_JOIN_TAKES_APART && !join->repairs_only &&
	       join->lan != NC_LAN_HEARD && !nc_ip_scope(ip) && !nc_ip_is_loopback(ip) &&
	       !nc_ip_equal(ip, &arrival->from.local);
}

/*
 * A rack is a group of children that are close to each other: all those on the link itself, or
 * those behind routers that share a subnet.
 */
static void find_rack(uint8_t rack[sizeof(struct nc_ip)], const struct nc_arrival *arrival)
{
	unsigned int bits = arrival->routers ? arrival->message.join.prefix_bits ?: 128 : 0;

	memcpy(rack, &arrival->from.address.ip, sizeof(struct nc_ip));
	for (unsigned int bit = bits; bit < 128; bit++)
		rack[bit / 8] &= ~(0x80 >> bit % 8);
}

static void update(struct nc_siblings *siblings, struct nc_sibling *sibling, uint64_t key,
		   const struct nc_arrival *arrival, uint64_t now_ns)
{
	bool wanted = can_take_part(arrival) && now_ns >= sibling->direct_until_ns;
	struct nc_address relay = arrival->message.join.relay;
	bool relays;

	/*
	 * A child behind a NAT cannot relay: the address that it offers is not the one that its
	 * JOIN came from.
	 */
	if (!nc_ip_equal(&relay.ip, &arrival->from.address.ip))
		relay = (struct nc_address){};
	relays = relay.port && now_ns >= sibling->leaf_until_ns;
	siblings->changed |= sibling->absent;
	sibling->absent = false;
	/*
	 * A child that is too slow for the live data lost packets on its own link, and not through
	 * its relays.
	 */
	if (sibling->link && arrival->message.join.repairs_only)
		withdraw_complaints(siblings, sibling);
	if (sibling->link && (!wanted || sibling->link->key != key))
		leave_plan(siblings, sibling);
	if (sibling->link && relays == sibling->member.relays &&
	    nc_address_equal(&relay, &sibling->relay) &&
	    !(sibling->link->replan_ns && arrival->message.join.failed))
		return;
	sibling->relay = relay;
	sibling->member.relays = relays;
	if (wanted && !sibling->link) {
		find_rack(sibling->member.rack, arrival);
		enter_plan(siblings, sibling, key);
	}
	if (sibling->link)
		replan(siblings, sibling->link);
	else
		take_part(siblings, sibling);
}

void nc_siblings_on_join(struct nc_siblings *siblings, struct nc_sibling **record, void *child,
			 uint64_t link, const struct nc_arrival *arrival, uint64_t now_ns)
{
	const struct nc_join *join = &arrival->message.join;
	struct nc_sibling *sibling = *record;

	if (!sibling && can_take_part(arrival))
		sibling = *record = calloc(1, sizeof(*sibling));
	if (!sibling)
		return;
	sibling->child = child;
	sibling->address = arrival->from.address;
	if (join->altered || join->withheld)
		sibling->wronged_ns = now_ns;
	sibling->retell_ns =
		MAX(FIRST_RETELL_NS, 2 * NC_US * MIN(ntohl(join->rtt_us), NC_MAX_RTT_US));
	if (join->plan == sibling->plan) {
		stop_telling(sibling);
		if (sibling->link)
			note_accusations(siblings, sibling, join, now_ns);
		if (sibling->link && join->failed & NC_ALL_STRIPES)
			hear_complaint(siblings, sibling, join, now_ns);
	}
	update(siblings, sibling, link, arrival, now_ns);
	/* The answer to this JOIN counts as the first telling of its part. */
	sibling->tells = 1;
	sibling->tell_ns = now_ns + sibling->retell_ns;
}

void nc_siblings_remove(struct nc_sibling *sibling, uint64_t now_ns)
{
	struct nc_shared_link *link;

	if (!sibling)
		return;
	stop_telling(sibling);
	link = unlink_sibling(sibling);
	if (link && !link->replan_ns)
		link->replan_ns = now_ns + link->trees.count * REPLAN_WAIT_NS;
	free(sibling);
}

uint64_t nc_siblings_run(struct nc_siblings *siblings, uint64_t now_ns,
			 void (*tell)(void *owner, void *child), void *owner)
{
	uint64_t due_ns = NC_NEVER;
	struct nc_shared_link *link;
	struct nc_sibling *sibling;

	LIST_FOREACH(link, &siblings->links, next) {
		if (link->replan_ns && now_ns >= link->replan_ns)
			replan(siblings, link);
		if (link->hearing_ns && now_ns >= link->hearing_ns)
			hold_hearing(siblings, link, now_ns);
		due_ns =
			MIN(due_ns, MIN(link->replan_ns ?: NC_NEVER, link->hearing_ns ?: NC_NEVER));
	}
	sibling = LIST_FIRST(&siblings->untold);
	while (sibling) {
		if (now_ns >= sibling->tell_ns && sibling->tells == MOST_TELLS) {
			stop_telling(sibling);
			if (sibling->link)
				mark_absent(siblings, sibling);
			sibling = LIST_FIRST(&siblings->untold); /* the new plan may add to them */
			continue;
		}
		if (now_ns >= sibling->tell_ns) {
			sibling->tell_ns = now_ns + (sibling->retell_ns << sibling->tells++);
			tell(owner, sibling->child);
		}
		due_ns = MIN(due_ns, sibling->tell_ns);
		sibling = LIST_NEXT(sibling, untold);
	}
	return due_ns;
}

unsigned int nc_sibling_withheld_stripes(const struct nc_sibling *sibling)
{
	unsigned int stripes = 0;

	for (int stripe = 0; sibling && stripe < NC_STRIPES; stripe++)
		stripes |= (sibling->absent || sibling->parents[stripe].port) << stripe;
	return stripes;
}

void nc_sibling_describe(struct nc_sibling *sibling, struct nc_join_ack *ack)
{
	if (!sibling)
		return;
	ack->plan = sibling->plan;
	memcpy(ack->parents, sibling->parents, sizeof(ack->parents));
	ack->flags |= (nc_sibling_withheld_stripes(sibling) ? NC_PLACE_APART : 0) |
		      (sibling->relays ? NC_PLACE_RELAYS : 0);
	/*
	 * Only children that siblings feed entirely may renew less often. One that the node feeds
	 * must notice soon if the node has forgotten it.
	 */
	if (sibling->link && nc_sibling_withheld_stripes(sibling) == NC_ALL_STRIPES)
		ack->renew_s = MIN(sibling->link->trees.count / RENEWALS_PER_S, MOST_RENEW_S);
	sibling->renew_s = MAX(sibling->renew_s, ack->renew_s);
}

uint64_t nc_sibling_lease_ns(const struct nc_sibling *sibling)
{
	return NC_CHILD_LEASE_NS +
	       (sibling && sibling->renew_s > 1 ? sibling->renew_s * NC_SEC : 0);
}
