/*
 * Whether a block of an update goes to all as live data, or is only offered. Those who lack an
 * offered block ask for it as a repair, which nodes merge, and send only to the branches that
 * asked.
 */
#ifndef NC_POLICY_UPDATES_H
#define NC_POLICY_UPDATES_H

#include "util/base.h"

/* What the receivers have said of one block. */
struct nc_demand {
	uint32_t receivers;
	uint32_t reusers; /* of those: the ones that have something older. The rest lack everything
			   */
	uint32_t awaited; /* of the reusers: the ones that keep up with the tables */
	uint32_t holders, lackers; /* of the reusers: the ones that have answered */
	bool shared_link;	   /* some get their data from siblings, or by multicast */
};

enum nc_block_choice {
	NC_CHOICE_WAIT,
	NC_CHOICE_SEND,
	NC_CHOICE_OFFER,
};

/* Starts as zeros. */
struct nc_update_policy {
	uint64_t began_ns;	   /* when it was asked about the first block */
	uint64_t waiting_since_ns; /* for the last of the answers, or 0 */
	uint32_t credit;	   /* blocks in a row that all have lacked */
};

/* Call it for one block until it returns something other than NC_CHOICE_WAIT. */
enum nc_block_choice nc_update_choose(struct nc_update_policy *policy,
				      const struct nc_demand *demand, uint64_t now_ns);

#endif
