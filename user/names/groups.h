/*
 * Name resolution: GUMSID -> the nodes on that group's tree. It is soft state: a node registers
 * again every NC_REFRESH_NS, and repeats a question that gets no answer.
 */
#ifndef NC_NAMES_GROUPS_H
#define NC_NAMES_GROUPS_H

#include "names/peer.h"
#include "wire/sender_proof.h"

/* The body of a REGISTER that claims to be a group's root. Version 1 has only the record. */
struct nc_root_claim {
	struct nc_name_record record;
	struct nc_sender_proof proof;
	char group[NC_GROUP_BYTES];
};

/* Gets answers. It also hears, unasked, when a group that lately had no tree gets one. */
typedef void nc_resolved_fn(void *owner, const struct nc_gumsid *gumsid,
			    const struct nc_resolved *answer);

/* What a node calls. client/group_client.h implements it. */
struct nc_names {
	/* Only one node can be the root. @group is as its sender's JOIN has it. */
	void (*claim)(struct nc_names *names, const struct nc_gumsid *gumsid, const char *group,
		      const struct nc_sender_proof *proof);
	/* Depth 1 is a claim that has no name and no proof. */
	void (*enrol)(struct nc_names *names, const struct nc_gumsid *gumsid, uint8_t depth);
	void (*withdraw)(struct nc_names *names, const struct nc_gumsid *gumsid);
	void (*resolve)(struct nc_names *names, const struct nc_gumsid *gumsid);
	nc_resolved_fn *resolved;
	void *owner;
};

#endif
