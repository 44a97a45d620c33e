#include "names/redis/link.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#define RETRY_NS	(250 * NC_MS)
#define LOG_BURST_LINES 20
#define LOG_LINE_NS	(60 * NC_SEC)

/* Records a problem, and logs it unless it is the last one again or too many have come. */
static void note(struct nc_redis_link *link, const struct nc_redis_connection *connection,
		 const char *text)
{
	bool is_sentinel = connection == &link->sentinel;
	char *logged = link->logged[is_sentinel];
	uint64_t now_ns = nc_now_ns();

	snprintf(link->problem, sizeof(link->problem), "%s %s: %s",
		 is_sentinel ? "Sentinel" : "Redis", nc_address_format(&connection->address).text,
		 text);
	if (!strcmp(logged, link->problem) ||
	    link->log_paid_until_ns > now_ns + LOG_BURST_LINES * LOG_LINE_NS)
		return;
	link->log_paid_until_ns = MAX(link->log_paid_until_ns, now_ns) + LOG_LINE_NS;
	memcpy(logged, link->problem, sizeof(link->problem));
	link->log("%s", logged);
}

static void on_failure(void *owner, struct nc_redis_connection *connection, int status,
		       const char *reason)
{
	struct nc_redis_link *link = owner;

	/* The subscription only speeds things up: a node that awaits a tree asks every second. */
	if (connection == &link->news)
		return;
	note(link, connection, reason);
	if (connection == &link->master) {
		link->loaded = 0;
		link->poll_ns = 0;
		nc_redis_disconnect(&link->news);
		/* A Sentinel that is cut off with a former master would go on naming it. */
		if (!link->sentinel.pending &&
		    nc_address_equal(&connection->address, &link->master_address))
			nc_redis_disconnect(&link->sentinel);
	}
	if (connection == &link->master || (status == -EACCES && !link->master.context))
		link->changed(link, status);
}

bool nc_redis_link_identify(struct nc_redis_link *link)
{
	struct nc_address before = link->self.address, source;
	union nc_sockaddr local = {};

	if (!nc_redis_link_is_up(link))
		return false;
	getsockname(link->master.context->c.fd, &local.any, &(socklen_t){ sizeof(local) });
	source = nc_address_from_socket(&local.any);
	link->self.address = link->advertise(link, &source.ip);
	link->self.local = link->master.address.ip;
	return !nc_address_equal(&link->self.address, &before);
}

static void listen_for_news(struct nc_redis_link *link)
{
	nc_redis_connect(&link->news, &link->master.address);
	nc_redis_subscribe(&link->news, NC_REDIS_CHANNEL, link->on_news);
}

static void on_script(void *owner, const redisReply *reply, const void *context UNUSED)
{
	struct nc_redis_link *link = owner;

	if (reply->type != REDIS_REPLY_STRING || reply->len != sizeof(*link->digests) - 1) {
		nc_redis_fail(&link->master, "it does not load scripts as Redis does");
		return;
	}
	memcpy(link->digests[link->loaded++], reply->str, reply->len);
	if (!nc_redis_link_is_up(link))
		return;
	nc_redis_link_identify(link);
	listen_for_news(link);
	note(link, &link->master, "connected");
	link->changed(link, 0);
}

static void on_role(void *owner, const redisReply *reply, const void *context UNUSED)
{
	const redisReply *role = nc_redis_element(reply, 0, REDIS_REPLY_STRING);
	struct nc_redis_link *link = owner;

	if (role && !strcmp(role->str, "sentinel"))
		nc_redis_fail(&link->master, "it is a Sentinel; set redis_master");
	else if (!role || strcmp(role->str, "master") != 0)
		nc_redis_fail(&link->master, "it is not a master");
	for (int i = 0; i < NC_SCRIPTS && link->master.context; i++) {
		char *script = nc_redis_script_text(i);

		if (script)
			nc_redis_say(&link->master,
				     (const char *[]){ "SCRIPT", "LOAD", script, NULL }, on_script);
		else
			nc_redis_fail(&link->master, "this node has no memory for its scripts");
		free(script);
	}
}

static void connect_master(struct nc_redis_link *link)
{
	nc_redis_connect(&link->master, &link->master_address);
	nc_redis_say(&link->master, (const char *[]){ "ROLE", NULL }, on_role);
}

/* While the master's name has no address, there is no master. */
static void follow_master(struct nc_redis_link *link, const char *reason)
{
	const struct nc_endpoint *master =
		*link->settings.master ? &link->named_master : link->settings.endpoints;
	struct nc_address address =
		nc_endpoint_has_ip(master) ? master->address : (struct nc_address){};

	if (nc_address_equal(&address, &link->master_address))
		return;
	link->master_address = address;
	if (link->master.context)
		nc_redis_fail(&link->master, reason);
	if (address.port)
		connect_master(link);
}

static void on_master_named(void *owner, const redisReply *reply, const void *context UNUSED)
{
	const redisReply *host = nc_redis_element(reply, 0, REDIS_REPLY_STRING);
	const redisReply *port = nc_redis_element(reply, 1, REDIS_REPLY_STRING);
	struct nc_redis_link *link = owner;
	struct nc_endpoint named;
	struct nc_error error;
	char text[300];

	if (!host || !port) {
		nc_redis_fail(&link->sentinel, "it knows no master of the name in redis_master");
		return;
	}
	snprintf(text, sizeof(text), "[%s]:%s", host->str, port->str);
	if (nc_endpoint_parse(&named, text, 0, &error)) {
		nc_redis_fail(&link->sentinel, error.text);
		return;
	}
	if (*named.host && !strcmp(named.host, link->named_master.host))
		named.address.ip = link->named_master.address.ip;
	link->named_master = named;
	follow_master(link, "a Sentinel names another master");
}

/* Keeps the present Sentinel while it is connected and its host name has that address. */
static void choose_sentinel(struct nc_redis_link *link)
{
	const struct nc_endpoint *sentinels = link->settings.endpoints;
	unsigned int count = link->settings.endpoint_count;

	if (link->sentinel.context &&
	    nc_address_equal(&link->sentinel.address,
			     &sentinels[(link->sentinel_turn - 1) % count].address))
		return;
	for (unsigned int tries = 0; tries < count; tries++) {
		const struct nc_endpoint *next = &sentinels[link->sentinel_turn++ % count];

		if (nc_endpoint_has_ip(next)) {
			nc_redis_connect(&link->sentinel, &next->address);
			return;
		}
	}
}

/* The poll goes on while the link is up, as a master may not know that it has been replaced. */
static void poll_sentinel(struct nc_redis_link *link, uint64_t now_ns)
{
	const struct nc_redis_settings *settings = &link->settings;

	if (link->sentinel.pending || link->poll_ns > now_ns)
		return;
	link->poll_ns = now_ns + (nc_redis_link_is_up(link) ? NC_REFRESH_NS : RETRY_NS);
	choose_sentinel(link);
	nc_redis_say(
		&link->sentinel,
		(const char *[]){ "SENTINEL", "GET-MASTER-ADDR-BY-NAME", settings->master, NULL },
		on_master_named);
}

void nc_redis_link_tick(struct nc_redis_link *link, uint64_t now_ns)
{
	nc_redis_check(&link->master, now_ns);
	nc_redis_check(&link->news, now_ns);
	nc_redis_check(&link->sentinel, now_ns);
	follow_master(link, "its name has another address now");
	if (*link->settings.master)
		poll_sentinel(link, now_ns);
	if (link->retry_ns > now_ns)
		return;
	link->retry_ns = now_ns + RETRY_NS;
	if (!link->master.context && link->master_address.port)
		connect_master(link);
	else if (nc_redis_link_is_up(link) && !link->news.context)
		listen_for_news(link);
}

void nc_redis_start_script(struct nc_redis_command *command, const struct nc_redis_link *link,
			   enum nc_redis_script script, unsigned int keys)
{
	nc_redis_add_text(command, "EVALSHA");
	nc_redis_add_text(command, link->digests[script]);
	nc_redis_add_number(command, keys);
}

void nc_redis_link_init(struct nc_redis_link *link, struct event_base *events)
{
	link->master = link->news = link->sentinel = (struct nc_redis_connection){
		.events = events,
		.user = link->settings.user,
		.password = link->settings.password,
		.failed = on_failure,
		.owner = link,
	};
}

void nc_redis_link_close(struct nc_redis_link *link)
{
	nc_redis_disconnect(&link->master);
	nc_redis_disconnect(&link->news);
	nc_redis_disconnect(&link->sentinel);
	explicit_bzero(link->settings.password, sizeof(link->settings.password));
}
