/*
 * Where a receiver or a node takes each stripe from: its own node, or the sibling that the node's
 * plan names. It joins those siblings, watches what they deliver, and names one that fails it.
 * A sibling that is starved itself says so, and then the blame falls further up. One that says so
 * for too long, or passes on altered data, is accused, and the node judges between them.
 */
#ifndef NC_TRANSPORT_RELAY_FEEDS_H
#define NC_TRANSPORT_RELAY_FEEDS_H

#include "wire/request.h"

/* What has come of one stripe. The counts are totals. */
struct nc_stripe_flow {
	uint64_t heard_ns;
	uint32_t stamp_us; /* the sender's, on what was heard last */
	uint64_t packets, lost_packets;
};

struct nc_feed {
	struct nc_stripe_flow flow; /* the owner keeps it up to date */

	struct nc_address sibling; /* its port is 0 if the stripe comes from the node */
	bool joined;
	bool closed; /* the sibling has refused, or the owner has found its port closed */
	struct nc_requester requester; /* of the JOIN to the sibling */
	__be32 token;
	__be16 child;
	uint64_t began_ns; /* silence counts from here at the earliest */

	struct nc_stripe_flow judged; /* as it was when its loss was last judged */
	uint64_t lossy_ns;	      /* when it last lost more than a little, or 0 */
	/* Until this time, losses are put down to a change of parent in mid-transfer. */
	uint64_t moved_until_ns;
	/*
	 * Since when the stripe has lost over a third of its packets without the sibling saying
	 * that it is starved; or 0.
	 */
	uint64_t thin_since_ns;

	/* The first and the last of a run of answers in which the sibling said that it is starved.
	 */
	uint64_t excused_since_ns, excused_ns;
	uint64_t accused_ns; /* when it was last found to alter or to withhold the stripe, or 0 */

	uint64_t trouble_ns; /* when the sibling began to fail it, or 0 */
	unsigned int asks;   /* JOINs sent since trouble_ns */
			     /*
			      * The value of `asks` at which the sibling has failed, or 0. It is set when the
			      * node answers, which shows that this host's own link works.
			      */
	unsigned int asks_to_fail;
};

struct nc_feeds_ops {
	void (*send)(void *owner, unsigned int stripe, const struct nc_message *message);

	/* The stripe is to come from the node no more, so its summaries there must be withdrawn. */
	void (*leaving_node)(void *owner, unsigned int stripe);

	/* The stripe's `sibling` or `joined` has changed. */
	void (*moved)(void *owner, unsigned int stripe);
};

struct nc_feeds {
	const struct nc_feeds_ops *ops;
	void *owner;
	const struct nc_gumsid *gumsid;
	const char *name;
	enum nc_role role;
	uint64_t patience_ns; /* the owner keeps it up to date */

	uint8_t plan;
	uint8_t failed;
	uint8_t altered, withheld, accused; /* as a JOIN tells them */
	uint8_t ended;			    /* a bit for each stripe that is no longer wanted */
	bool needs_node;		    /* the owner is to renew its JOIN now, and clear this */
	uint16_t mtu;			    /* that the way from a sibling must pass */
	struct nc_feed feeds[NC_STRIPES];

	/* When data last came altered, or not at all, whichever parent was to blame; or 0. */
	uint64_t altered_ns, withheld_ns;
	uint64_t complained_ns;
	struct nc_address offender; /* the last relay that has passed on altered data, or zeros */
};

/* All that the pointers lead to must last. */
void nc_feeds_init(struct nc_feeds *feeds, const struct nc_feeds_ops *ops, void *owner,
		   const struct nc_gumsid *gumsid, const char *name, enum nc_role role);

/* For each JOIN_ACK from the node. */
void nc_feeds_follow(struct nc_feeds *feeds, const struct nc_join_ack *place, uint64_t now_ns);

/* Returns whether it was a sibling's answer. */
bool nc_feeds_on_answer(struct nc_feeds *feeds, const struct nc_message *message, uint64_t now_ns);

/* Returns when to call again. */
uint64_t nc_feeds_run(struct nc_feeds *feeds, uint64_t now_ns);

/* A segment has failed its check. That clears this member, if its own children accuse it. */
void nc_feeds_note_bad_segment(struct nc_feeds *feeds, uint64_t now_ns);

/* What @relay sent as the parent of @stripe is not what the sender had sent. */
void nc_feeds_accuse(struct nc_feeds *feeds, unsigned int stripe, const struct nc_address *relay,
		     uint64_t now_ns);

/* Leaves the siblings of these @stripes, and joins no other for them. */
void nc_feeds_end(struct nc_feeds *feeds, unsigned int stripes);

/* Puts in a JOIN for the node which plan is followed, and which parents have failed. */
void nc_feeds_describe(const struct nc_feeds *feeds, struct nc_join *join);

/* A bit for each stripe that is planned to come from a sibling. */
unsigned int nc_feeds_from_siblings(const struct nc_feeds *feeds);

/*
 * Whether the stripe has a parent to send summaries to. While a sibling is being joined it has
 * none, as the node would count them a second time.
 */
static inline bool nc_feeds_can_tell(const struct nc_feeds *feeds, unsigned int stripe)
{
	const struct nc_feed *feed = &feeds->feeds[stripe];

	return feed->joined || !(feed->sibling.port || feeds->ended >> stripe & 1);
}

/* What to tell a sibling below, as a JOIN_ACK's `starved`. */
unsigned int nc_feeds_starved(const struct nc_feeds *feeds, uint64_t now_ns);

#endif
