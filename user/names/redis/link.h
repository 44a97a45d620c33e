/* Stays connected to the Redis master, through Sentinels if there are any, with scripts loaded. */
#ifndef NC_NAMES_REDIS_LINK_H
#define NC_NAMES_REDIS_LINK_H

#include "names/peer.h"
#include "names/redis/connection.h"
#include "names/redis/scripts.h"
#include "names/redis/settings.h"

#define NC_REDIS_PREFIX	 "nearcast:1:"
#define NC_REDIS_CHANNEL NC_REDIS_PREFIX "trees"
#define NC_REDIS_TICK_NS (100 * NC_MS)

struct nc_redis_link {
	struct nc_redis_settings settings;
	/* @status is 0 when the link has come up, or else -EACCES or -ETIMEDOUT. */
	void (*changed)(struct nc_redis_link *link, int status);
	nc_redis_reply_fn *on_news; /* of new trees. Every reply function's owner is the link */
	void (*log)(const char *format, ...) __attribute__((format(printf, 1, 2)));
	/* Where others reach this node, which reaches the server from @source. */
	struct nc_address (*advertise)(struct nc_redis_link *link, const struct nc_ip *source);

	struct nc_redis_connection master;
	struct nc_redis_connection news;
	struct nc_redis_connection sentinel;
	unsigned int sentinel_turn;
	struct nc_endpoint named_master; /* as a Sentinel gave it; the owner resolves it */
	struct nc_address master_address;
	uint64_t retry_ns;
	uint64_t poll_ns;

	unsigned int loaded; /* scripts; with all of them the link is up */
	char digests[NC_SCRIPTS][41];
	struct nc_peer self; /* this node, and as `local` the server's address */

	char problem[400];
	char logged[2][400];	    /* of the master, and of the Sentinels */
	uint64_t log_paid_until_ns; /* each line moves it on, which limits their rate */
};

/* The caller has set the first five fields, and zeroed the rest. */
void nc_redis_link_init(struct nc_redis_link *link, struct event_base *events);
void nc_redis_link_close(struct nc_redis_link *link);

/* Sets `self` again, if the link is up. Returns whether that has changed it. */
bool nc_redis_link_identify(struct nc_redis_link *link);

/* To be called every NC_REDIS_TICK_NS. */
void nc_redis_link_tick(struct nc_redis_link *link, uint64_t now_ns);

/* Begins the command that runs @script. Its @keys keys come next, and then its arguments. */
void nc_redis_start_script(struct nc_redis_command *command, const struct nc_redis_link *link,
			   enum nc_redis_script script, unsigned int keys);

static inline bool nc_redis_link_is_up(const struct nc_redis_link *link)
{
	return link->loaded == NC_SCRIPTS;
}

#endif
