/*
 * Name resolution: GUMSID -> the nodes on that group's tree. It is soft state: a node registers
 * again every NC_REFRESH_NS, and repeats a question that gets no answer.
 */
#ifndef NC_NAMES_GROUPS_H
#define NC_NAMES_GROUPS_H

#include "names/peer.h"

/* Gets answers. It also hears, unasked, when a group that lately had no tree gets one. */
typedef void nc_resolved_fn(void *owner, const struct nc_gumsid *gumsid,
			    const struct nc_resolved *answer);

/* What a node calls. client/group_client.h implements it. */
struct nc_names {
	/* Depth 1 claims to be the root, which only one node can be. */
	void (*enrol)(struct nc_names *names, const struct nc_gumsid *gumsid, uint8_t depth);
	void (*withdraw)(struct nc_names *names, const struct nc_gumsid *gumsid);
	void (*resolve)(struct nc_names *names, const struct nc_gumsid *gumsid);
	nc_resolved_fn *resolved;
	void *owner;
};

#endif
