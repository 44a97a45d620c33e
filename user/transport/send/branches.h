/* The branches whose summaries reach a sender. There are few, however many receivers they hold. */
#ifndef NC_TRANSPORT_SEND_BRANCHES_H
#define NC_TRANSPORT_SEND_BRANCHES_H

#include "policy/updates.h"
#include "transport/send/receiver_table.h"
#include "wire/summary.h"

struct nc_branch {
	struct nc_tally tally; /* the latest */
	uint64_t heard_ns;
	uint32_t stamp_us;
	struct nc_path_state worst, typical;
	uint32_t paced_receivers; /* as many as it had when they were last fed */
};

/* Starts as zeros. */
struct nc_branches {
	struct nc_branch **list;
	size_t count;
};

/* The receivers that summaries count, in the stripe that has the fewest. */
struct nc_census {
	uint32_t receivers;
	uint64_t id_sum;
	uint64_t done_segments; /* the least */
	bool gaining;		/* none has gone without new data of late */
};

void nc_branches_free(struct nc_branches *branches);

/* Returns the branch if it has receivers, so that the caller feeds its paths. */
struct nc_branch *nc_branches_on_summary(struct nc_branches *branches,
					 const struct nc_message *message, uint64_t arrived_ns);

/* One that is silent for @patience_ns has no receivers from then on, and is later forgotten. */
void nc_branches_expire(struct nc_branches *branches, uint64_t patience_ns, uint64_t now_ns);

struct nc_census nc_branches_census(const struct nc_branches *branches);

/* What summaries say of the block in @segment, in the stripe that has the most receivers. */
struct nc_demand nc_branches_demand(const struct nc_branches *branches, uint64_t segment);

#endif
