/*
 * The children of a node, or of a sender with no node, that share one of its links and so relay to
 * each other. It keeps their plan, tells each its part until it confirms, and hears complaints:
 * a relay that fails a child becomes a leaf, and a child that no relay can reach is fed directly.
 *
 * A relay passes packets on before it can check them, so all below a bad one accuse their parents.
 * Accusations are therefore gathered for a moment, and one that is not wronged itself is blamed.
 */
#ifndef NC_TRANSPORT_RELAY_SIBLINGS_H
#define NC_TRANSPORT_RELAY_SIBLINGS_H

#include <sys/queue.h>

#include "policy/trees.h"
#include "wire/control.h"

struct nc_shared_link;

enum nc_relay_fault {
	NC_RELAY_UNREACHED,
	NC_RELAY_FAILED, /* it has ended, or is silent or slow */
	NC_RELAY_WITHHELD,
	NC_RELAY_ALTERED,
};

/* That a child's parent has altered or withheld a stripe. It waits for the link's next hearing. */
struct nc_accusation {
	struct nc_address relay; /* its port is 0 if there is none */
	enum nc_relay_fault fault;
};

struct nc_sibling {
	struct nc_tree_member member; /* first, so that a member can be cast to its sibling */
	struct nc_shared_link *link;  /* NULL while it is out of the plan */
	void *child;		      /* the owner's record of it */
	struct nc_address address;    /* that it joins from */
	struct nc_address relay;
	bool absent; /* out of the plan until it is heard from, and not fed meanwhile */

	/* Its part in the plan, as JOIN_ACKs tell it. */
	uint8_t plan;
	bool relays;
	struct nc_address parents[NC_STRIPES];
	uint8_t renew_s; /* the longest so far */

	LIST_ENTRY(nc_sibling) untold; /* until a JOIN confirms that part */
	unsigned int tells;
	uint64_t tell_ns, retell_ns; /* when it is next told, and the first wait for its answer */

	uint64_t leaf_until_ns, direct_until_ns;
	unsigned int faults, isolations, complaints;
	uint64_t complained_ns;
	/*
	 * The child that last complained of it. It may have been freed, so the pointer is only
	 * compared.
	 */
	const struct nc_sibling *accuser;

	struct nc_accusation accusations[NC_STRIPES];
	uint64_t wronged_ns; /* when it last said that it gets altered data or none itself, or 0 */
	uint64_t excused_since_ns,
		excused_ns; /* the first and last hearings that this has cleared it in */
};

/* Starts as zeros. */
struct nc_siblings {
	/* Optional. Is told that @relay will be a leaf for a time, as it has failed @child. */
	void (*on_fault)(struct nc_siblings *siblings, const struct nc_sibling *relay,
			 const struct nc_sibling *child, enum nc_relay_fault fault);

	LIST_HEAD(, nc_shared_link) links;
	LIST_HEAD(, nc_sibling) untold;
	bool changed; /* nc_siblings_run() has new work; the owner clears this */
};

/*
 * For each JOIN of a child that has been admitted. *@sibling starts as NULL, and stays so for one
 * that cannot take part. @link is the same for those that share a link.
 */
void nc_siblings_on_join(struct nc_siblings *siblings, struct nc_sibling **sibling, void *child,
			 uint64_t link, const struct nc_arrival *arrival, uint64_t now_ns);

/* Frees it. @sibling may be NULL. */
void nc_siblings_remove(struct nc_sibling *sibling, uint64_t now_ns);

/* Calls @tell for each child that is to be sent a JOIN_ACK now. Returns when to call again. */
uint64_t nc_siblings_run(struct nc_siblings *siblings, uint64_t now_ns,
			 void (*tell)(void *owner, void *child), void *owner);

/* These take NULL for a child that has no part. */
void nc_sibling_describe(struct nc_sibling *sibling, struct nc_join_ack *ack);
unsigned int nc_sibling_withheld_stripes(const struct nc_sibling *sibling);
uint64_t nc_sibling_lease_ns(const struct nc_sibling *sibling);

#endif
