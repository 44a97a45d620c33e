/* A group at this node: its parent, its children and its entry in the MNFT. */
#ifndef NC_NODE_TREE_GROUP_H
#define NC_NODE_TREE_GROUP_H

#include <sys/queue.h>

#include "names/groups.h"
#include "setup/config.h"
#include "transport/relay/feeds.h"
#include "transport/relay/merger.h"
#include "transport/relay/siblings.h"
#include "wire/mtu.h"
#include "wire/request.h"

struct nc_group;

/* The parts of the node that its trees use. */
struct nc_tree_host {
	const struct nc_config *config;
	uint64_t node_id; /* random; a path that has it twice is a loop */
	struct event_base *events;
	struct nc_daemon_counters *counters;
	struct nc_control *control;
	struct nc_names *names;
	struct nc_routes *routes;
	struct nc_datapath *datapath;
	struct nc_fanouts *fanouts;
	struct nc_quotas *quotas;
	struct nc_ports *ports;
	struct nc_slow_path *slow_path;
	/* After a group has entered the MNFT, been written there again, or left it. */
	void (*on_listing)(void *owner, struct nc_group *group);
	void *owner;
};

/* A receiver or a node below this one; or the sender, which joins in the same way. */
struct nc_child {
	struct nc_peer peer; /* first: the index compares its address */
	struct nc_neighbour neighbour;
	__be64 nonce;
	uint64_t heard_ns;
	uint32_t rtt_us; /* of a sender */
	uint16_t id;
	uint16_t mtu; /* of the route to it */
	uint8_t role;
	uint8_t height;
	uint8_t lan; /* an enum nc_lan_state; NC_LAN_NO unless it is a receiver on the link */
	bool repairs_only;
	uint64_t data_packets, lost_packets; /* as a receiver last told */

	uint8_t protocol, branches, copies; /* from its JOIN */
	bool takes_apart;
	bool is_sibling; /* it has joined for a stripe, by the plan of this node's own parent */
	bool adopted;	 /* from the maps, and not heard from since */
	uint8_t withheld_stripes;
	struct nc_sibling *part; /* in this node's own plan, or NULL */
};

enum nc_uplink_state {
	NC_UPLINK_RESOLVING, /* asking for the tree's nodes */
	NC_UPLINK_PROBING,   /* measuring which is nearest */
	NC_UPLINK_JOINING,
	NC_UPLINK_ATTACHED,
	NC_UPLINK_CLAIMING, /* a sender has come: asking the resolver to be the root */
	NC_UPLINK_ROOT,
};

static inline bool nc_uplink_asks_resolver(enum nc_uplink_state state)
{
	return state == NC_UPLINK_RESOLVING || state == NC_UPLINK_CLAIMING;
}

struct nc_tree_candidate {
	struct nc_name_record record;
	uint8_t routers;
	bool answered;
};

struct nc_uplink {
	enum nc_uplink_state state;
	uint64_t since_ns;	 /* in this state */
	uint64_t heard_ns;	 /* from the resolver or the parent, whichever is being asked */
	unsigned int unanswered; /* tries in this state, since the last answer */
	bool prefer_root;
	/* The parent has sent it away. It stays a moment, for packets that siblings still relay. */
	bool dismissed;
	/* The parent was lost, so the next JOIN heads for place.root and needs no resolver. */
	bool cut_off;
	struct nc_requester request; /* of the probes or the JOINs; group->timer repeats it */
	struct nc_mtu_search mtu;

	struct nc_tree_candidate candidates[NC_NAME_RECORDS];
	unsigned int candidate_count;
	struct nc_address avoid; /* the last node that refused */

	struct nc_address target;
	struct nc_peer parent; /* the target, until a node on the way answers */
	bool parent_answered;
	uint32_t rtt_us;
	/* What this node tells its children, but for the fields that differ for each. */
	struct nc_join_ack place;
	struct nc_join told; /* the last JOIN sent */
};

/* The group's part in the stripes' trees, which stripes.c keeps. */
struct nc_stripes {
	struct nc_siblings siblings; /* the plan for the node's own children */
	uint8_t copies;

	struct nc_feeds feeds;
	bool relays;
	uint64_t unused_ns; /* since when it has had no children but siblings, or 0 */

	struct nc_merger merger;
	uint64_t merging_ns; /* when that began */
	__be64 transfer;     /* of the summaries */
	__be32 key_id;

	struct event *timer;
	uint64_t due_ns;
};

struct nc_group {
	struct nc_gumsid gumsid; /* first: the index compares it */
	struct nc_groups *table;
	const struct nc_tree_host *host; /* the table's */
	LIST_ENTRY(nc_group) link;
	struct event *timer;

	struct nc_mnft_entry entry;
	bool listed; /* in the MNFT */
	struct nc_uplink uplink;
	struct nc_child sender; /* while CLAIMING or ROOT */
	struct nc_sender_proof
		sender_proof; /* verified; it has no signature if the sender has none */

	struct nc_child **children;		 /* in order of ID */
	unsigned int child_count, sibling_count; /* siblings count as children too */
	struct nc_stripes stripes;
	void *child_index;
	struct nc_lan_row *lan_rows;
	unsigned int lan_row_count;

	uint64_t repairs_sent;
};

struct nc_groups {
	struct nc_tree_host host;
	void *index;
	LIST_HEAD(, nc_group) all;
	struct nc_group **by_number;
	uint32_t count;
	uint32_t first_free; /* no lower number is free */
	uint32_t children;
	struct {
		struct nc_ip ip;
		uint32_t generation, bits;
	} prefix; /* of the local address that a JOIN last described, as looking it up is slow */
};

int nc_groups_open(struct nc_groups *groups, const struct nc_tree_host *host,
		   struct nc_error *error);

/* Frees every group's memory, and leaves the maps as they are. Safe on a zeroed table. */
void nc_groups_close(struct nc_groups *groups);

struct nc_group *nc_group_find(struct nc_groups *groups, const struct nc_gumsid *gumsid);
struct nc_group *nc_group_by_number(struct nc_groups *groups, uint32_t number);

/* Returns NULL if the table is full. */
struct nc_group *nc_group_add(struct nc_groups *groups, const struct nc_gumsid *gumsid,
			      const char *name);

/* Frees its memory alone; the maps and the neighbours are the caller's business. */
void nc_group_free(struct nc_group *group);

bool nc_group_has_sender(const struct nc_group *group);

/* Whether the sender and all nodes down to this one know of stripes, so that its plan is in force.
 */
bool nc_group_has_stripes(const struct nc_group *group);

/* How many summaries come from the children for each round, in the stripe that has the most. */
unsigned int nc_group_count_branches(const struct nc_group *group);

/* When XDP last saw an ANNOUNCE from above, or 0. */
uint64_t nc_group_announced_ns(const struct nc_group *group);

struct nc_child *nc_child_find(struct nc_group *group, const struct nc_address *address);
struct nc_child *nc_child_by_id(const struct nc_group *group, uint32_t id);

/* Where a child with @id is in group->children, or would go. */
unsigned int nc_child_position(const struct nc_group *group, uint32_t id);

/* Copies @child, and gives it its port's first free ID from @id on. NULL if there is no room. */
struct nc_child *nc_child_add(struct nc_group *group, const struct nc_child *child, uint32_t id);
void nc_child_free(struct nc_group *group, struct nc_child *child);

#endif
