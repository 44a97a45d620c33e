/* What crowds.c remembers: the hosts, and each one's place in the chains of its latest blocks. */
#ifndef NC_CONTENT_CROWD_CHAINS_H
#define NC_CONTENT_CROWD_CHAINS_H

#include "content/asker.h"

/* One process that is fetching. */
struct nc_crowd_host {
	struct nc_address address; /* first: the index compares it */
	struct nc_address serves_at;
	uint32_t port;
	LIST_ENTRY(nc_crowd_host) link;
	uint64_t heard_ns;
	TAILQ_HEAD(, nc_chain_place) places; /* the oldest first */
	unsigned int place_count;

	struct nc_crowd_host *parent, *follower; /* in the latest chains, or NULL */
	bool barred;				 /* nobody is sent to it again */
	unsigned int strikes;			 /* followers that have fallen behind it */
	uint64_t slow_until_ns;
	uint64_t hasty_until_ns,
		patient_until_ns; /* it waits for no parent; it waits even if idle */
	uint64_t least_lag_ns;	  /* behind this parent */
	uint64_t leads_ns,
		term_ns; /* since when it has led a chain, or 0; and for how long it may */
};

struct nc_chain_key {
	struct nc_block_id id;
	uint32_t port;
};

struct nc_chain {
	struct nc_chain_key key;	    /* first: the index compares it */
	LIST_HEAD(, nc_chain_place) places; /* the newest first */
	unsigned int from_node;		    /* the copies that the node sends */
};

struct nc_chain_place {
	struct nc_crowd_host *host;
	struct nc_chain *chain;
	LIST_ENTRY(nc_chain_place) chain_link;
	TAILQ_ENTRY(nc_chain_place) host_link;
	uint64_t asked_ns, heard_ns;
	struct nc_asker *deferred; /* its OPEN, until it has been placed */

	struct nc_address source; /* the `address` of its server; zeros for the node */
	struct nc_chain_place *upstream, *follower; /* a follower is one that passes the block on */
	unsigned int leaves;			    /* those that it serves that do not */
};

/* Starts as zeros. */
struct nc_crowd_chains {
	LIST_HEAD(, nc_crowd_host) hosts;
	void *host_index, *chain_index;
	unsigned int host_count, place_count;
};

struct nc_crowd_host *nc_crowd_host_find(struct nc_crowd_chains *chains,
					 const struct nc_address *address);

/* NULL if there are too many. */
struct nc_crowd_host *nc_crowd_host_add(struct nc_crowd_chains *chains,
					const struct nc_address *address);

/* Those whose parent it was get its parent. */
void nc_crowd_host_remove(struct nc_crowd_chains *chains, struct nc_crowd_host *host);

struct nc_chain *nc_chain_find(struct nc_crowd_chains *chains, const struct nc_block_id *id,
			       uint32_t port);

/* Takes a NULL @chain or @host. */
struct nc_chain_place *nc_chain_place_of(const struct nc_chain *chain,
					 const struct nc_crowd_host *host);

/* Gives @host a deferred place in the chain of the block that @asker wants. NULL if there are too
 * many. */
struct nc_chain_place *nc_chain_place_add(struct nc_crowd_chains *chains,
					  struct nc_crowd_host *host, const struct nc_asker *asker);

/* Frees its server for another follower. */
void nc_chain_place_detach(struct nc_chain_place *place);

/* Forgets the places that @host has not been heard of in since @since_ns. */
void nc_crowd_host_trim(struct nc_crowd_chains *chains, struct nc_crowd_host *host,
			uint64_t since_ns);

#endif
