/* What a puller keeps for one server: its cookies, the congestion window and the asks in flight. */
#ifndef NC_TRANSPORT_PULL_PATH_H
#define NC_TRANSPORT_PULL_PATH_H

#include "policy/congestion.h"
#include "policy/request_delay.h"
#include "transport/pull/path_mtu.h"
#include "transport/pull/pull.h"

#define NC_PATH_ASKS 1024

/* One PULL. */
struct nc_ask {
	struct nc_pull *pull;
	uint64_t awaited;
	uint64_t sent_ns;
	uint64_t overtaken_ns; /* when a later packet was first seen to have come, or 0 */
	uint32_t chunk;
	bool answered;
};

struct nc_pull_path {
	struct nc_address address; /* first: the index compares it */
	struct nc_puller *puller;
	LIST_ENTRY(nc_pull_path) link;
	unsigned int users;
	uint64_t used_ns;
	__be64 cookie, on_path_cookie;
	struct nc_path_mtu mtu;

	TAILQ_HEAD(, nc_pull) turns; /* the oldest pull is asked for first */
	struct nc_feedback feedback;
	struct nc_congestion congestion;
	struct nc_request_delay request_delay; /* only to another host */
	uint64_t rtt_ns, least_rtt_ns, heard_ns, paced_ns, probed_ns;
	unsigned int timeouts;			/* in a row */
	uint32_t oldest, next, newest_answered; /* serials */
	struct nc_ask *asks;
};

struct nc_pull_path *nc_path_find(struct nc_puller *puller, const struct nc_address *address);

/* Finds or makes it, for one more user. NULL without memory. */
struct nc_pull_path *nc_path_take(struct nc_puller *puller, const struct nc_address *address,
				  uint64_t now_ns);
void nc_path_free(struct nc_pull_path *path);

void nc_path_on_rtt(struct nc_pull_path *path, uint64_t sample_ns);

/* Queues a pull whose pieces have begun. Returns false without memory. */
bool nc_path_add(struct nc_pull_path *path, struct nc_pull *pull, uint64_t now_ns);
void nc_path_remove(struct nc_pull_path *path, struct nc_pull *pull);

/* Begins congestion control anew, as what it has learned no longer holds. */
void nc_path_restart(struct nc_pull_path *path, uint64_t now_ns);

/* Forgets the asks in flight without counting them as lost, as the server refused their cookie. */
void nc_path_recall(struct nc_pull_path *path);

void nc_path_on_packet(struct nc_pull_path *path, struct nc_pull *pull, const struct nc_hdr *hdr,
		       uint64_t now_ns);

/* Gives up on lost packets and asks for more. Returns when to call again. */
uint64_t nc_path_run(struct nc_pull_path *path, uint64_t now_ns);

/* Tells the server that the pull has ended. */
void nc_path_send_end(const struct nc_pull_path *path, const struct nc_pull *pull);

#endif
