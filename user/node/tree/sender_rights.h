/* Holds a group's sender to the node's `publishers`, and writes its lines of the audit log. */
#ifndef NC_NODE_TREE_SENDER_RIGHTS_H
#define NC_NODE_TREE_SENDER_RIGHTS_H

#include "node/tree/group.h"

/*
 * For a sender's JOIN whose address is proved and whose name is its GUMSID's. Returns NC_JOIN_OK or
 * NC_JOIN_FORBIDDEN; or NC_JOIN_WAITING if its address has been refused too often to be checked.
 */
enum nc_join_status nc_sender_rights_check(struct nc_groups *groups,
					   const struct nc_arrival *arrival);

/* Returns why the group's sender may no longer send, or NULL if it may. */
const char *nc_sender_rights_review(const struct nc_group *group);

/* @proof has been verified. @refusal is NULL if the sender is allowed. */
void nc_sender_rights_audit(const char *group, const struct nc_address *sender,
			    const struct nc_sender_proof *proof, const char *refusal);

#endif
