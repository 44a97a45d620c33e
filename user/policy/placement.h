/*
 * On-path placement: which of the nodes that a response passes keep a copy.
 *
 * No node sees the whole path. A request gathers a trail on its way up, the server turns it
 * round, and each node on the way down decides from the trail alone. Nodes without a store leave
 * the trail as it is. Each @draw is uniform in [0, 1).
 */
#ifndef NC_POLICY_PLACEMENT_H
#define NC_POLICY_PLACEMENT_H

#include "util/base.h"

enum nc_placement {
	NC_PLACE_LCE,	    /* everywhere */
	NC_PLACE_LCD,	    /* one node below the server */
	NC_PLACE_CL4M,	    /* the most central node */
	NC_PLACE_RANDOM,    /* one node, drawn by the server */
	NC_PLACE_PROB,	    /* each node, with a fixed probability */
	NC_PLACE_PROBCACHE, /* likelier near the user, and on a path with much room */
	NC_PLACE_PLABC,	    /* the node of the greatest utility; an approximation of the paper's */
	NC_PLACE_NONE,
};

extern const char *const nc_placement_names[]; /* in the enum's order; ends with NULL */

#define NC_PROB_DEFAULT	       0.2
#define NC_TIME_WINDOW_DEFAULT 10.0

struct nc_placement_policy {
	enum nc_placement kind;
	double probability; /* Prob */
	double time_window; /* ProbCache's T_tw */
};

/* What a node knows of itself. A policy reads only the fields that name it. */
struct nc_placement_node {
	uint32_t capacity_blocks; /* ProbCache, PLABC; at least 1 */
	uint32_t centrality;	  /* CL4M; any scale that all nodes share */
	float requests_per_s;	  /* PLABC: those that reach or pass this node */
	float replacements_per_s; /* PLABC */
	float upstream_load;	  /* PLABC: the busy part, 0 to 1, of the link towards the server */
};

#define NC_PLABC_NODES 6 /* PLABC chooses among this many, from the user's end */

/* Starts as zeros. A node's position is 1 next to the user, and counts up towards the server. */
struct nc_trail {
	uint8_t nodes;	/* that the request passed; stops at 255 */
	uint8_t passed; /* by the response; after a decision, the distance from the server */
	uint8_t chosen; /* the position of the one node that is to keep a copy */
	uint8_t served_by_store;
	union {
		uint32_t centrality; /* the greatest so far */
		struct {
			uint32_t below_blocks; /* of the nodes that the response has yet to pass */
			uint32_t above_blocks; /* of the one that it passed last */
		};
		struct {
			uint8_t worth[NC_PLABC_NODES]; /* 8 log2 of the requests in a copy's life */
			uint8_t cost[NC_PLABC_NODES];  /* of the way up to the next node */
		};
	};
};

/* At each node that passes a request on. */
void nc_placement_request(const struct nc_placement_policy *policy, struct nc_trail *trail,
			  const struct nc_placement_node *node);

/* At the server. @node is NULL if that is the content's origin. */
void nc_placement_serve(const struct nc_placement_policy *policy, struct nc_trail *trail,
			const struct nc_placement_node *node, double draw);

/* At each node that passes the response on: should it keep a copy? Any trail is safe to pass. */
bool nc_placement_response(const struct nc_placement_policy *policy, struct nc_trail *trail,
			   const struct nc_placement_node *node, double draw);

#endif
