/* A host's place in a group's tree: it joins its node, renews the lease, and leaves. */
#ifndef NC_TRANSPORT_MEMBERSHIP_H
#define NC_TRANSPORT_MEMBERSHIP_H

#include "transport/call.h"
#include "transport/lan.h"
#include "wire/request.h"

struct nc_membership {
	struct nc_call *call;
	struct nc_channel channel;
	struct nc_join join;
	struct nc_sender_proof proof;  /* of a sender that has a signer */
	struct nc_requester requester; /* of the JOIN, which is also what renews the lease */
	uint64_t began_ns;
	uint32_t rtt_us;
	struct nc_mtu_search mtu;
	struct nc_lan lan;
	/* where the node has told a host on its own machine to join instead */
	struct nc_address own_link;
	bool closed; /* a receiver has found the port closed */

	bool answered;
	unsigned int status; /* of the last answer */
	uint64_t status_since_ns;
	struct nc_address blamed; /* the node that the last answer named as the cause, or zeros */
	/* Since the last NC_JOIN_OK: the first answer, and the first NC_JOIN_BUSY; or 0. */
	uint64_t unjoined_ns, busy_ns;
	bool other_sender_lives;
	bool warned_of_resolver, warned_of_silence;
	bool offloaded;
	__be32 token;
	struct nc_join_ack place; /* from the last NC_JOIN_OK; its depth is 0 before one */
};

int nc_membership_open(struct nc_membership *membership, struct nc_call *call, enum nc_role role);

/* Leaves. Safe on a zeroed one and after a failed open. */
void nc_membership_close(struct nc_membership *membership);

/* Ignores what is not an answer to a JOIN. Returns whether it has set `place`. */
bool nc_membership_on_message(struct nc_membership *membership, const struct nc_message *message,
			      uint64_t arrived_ns);

/* Sends a JOIN if one is due. */
void nc_membership_keep(struct nc_membership *membership, uint64_t now_ns);

/*
 * The same, and it fails if the node refuses or is silent. Once a transfer has
 * @started, it is as patient as the call's timeout.
 */
int nc_membership_renew(struct nc_membership *membership, bool started, uint64_t now_ns);

/* Says why a receiver has had no sender within the call's timeout. */
int nc_membership_fail_waiting(const struct nc_membership *membership);

/* Whether the sender and every node on the way here know stripes and summaries. */
static inline bool nc_membership_has_summaries(const struct nc_membership *membership)
{
	return membership->place.protocol >= 2;
}

/* The node has sent this host away; or it was a sender with no node, and has gone. */
bool nc_membership_has_ended(const struct nc_membership *membership);

bool nc_membership_is_joined(const struct nc_membership *membership);
void nc_membership_set_repairs_only(struct nc_membership *membership, bool repairs_only);

/* The least MTU between the sender and this host. */
uint32_t nc_membership_mtu(const struct nc_membership *membership);

/* The bytes of that MTU which the headers and the seal of a packet of this type take. */
uint32_t nc_membership_overhead(const struct nc_membership *membership, enum nc_type type);

/* A header for a packet that travels along the tree. */
struct nc_hdr nc_membership_header(const struct nc_membership *membership, enum nc_type type,
				   uint64_t transfer);

#endif
