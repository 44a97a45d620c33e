/* One connection to a Redis server or a Sentinel, which fails at its first error or silence. */
#ifndef NC_NAMES_REDIS_CONNECTION_H
#define NC_NAMES_REDIS_CONNECTION_H

#include <event2/event.h>
#include <hiredis/async.h>

#include "wire/address.h"

#define NC_REDIS_ARGUMENTS 24

struct nc_redis_connection;

/* @context is a copy of what the command was given. Errors never come here. */
typedef void nc_redis_reply_fn(void *owner, const redisReply *reply, const void *context);

struct nc_redis_connection {
	struct event_base *events;
	const char *user;     /* NULL or empty for the default one */
	const char *password; /* or empty */
	/* It is closed by then. @status is -EACCES or -ETIMEDOUT. */
	void (*failed)(void *owner, struct nc_redis_connection *connection, int status,
		       const char *reason);
	void *owner;

	redisAsyncContext *context; /* NULL while it is closed */
	struct nc_address address;
	unsigned int pending;
	uint64_t heard_ns;
	nc_redis_reply_fn *hear; /* a subscriber's */
};

/* Each argument travels with its length, so none can be read as part of a command or a script. */
struct nc_redis_command {
	int count;
	const char *arguments[NC_REDIS_ARGUMENTS];
	size_t bytes[NC_REDIS_ARGUMENTS];
	char numbers[NC_REDIS_ARGUMENTS][24];
};

void nc_redis_add(struct nc_redis_command *command, const void *data, size_t bytes);
void nc_redis_add_text(struct nc_redis_command *command, const char *text);
void nc_redis_add_number(struct nc_redis_command *command, uint64_t number);

/* Commands may follow at once. */
void nc_redis_connect(struct nc_redis_connection *connection, const struct nc_address *address);
void nc_redis_disconnect(struct nc_redis_connection *connection);
void nc_redis_fail(struct nc_redis_connection *connection, const char *reason);

/* These do nothing on a closed connection. @words end with NULL. */
void nc_redis_call(struct nc_redis_connection *connection, struct nc_redis_command *command,
		   nc_redis_reply_fn *hear, const void *context, size_t context_bytes);
void nc_redis_say(struct nc_redis_connection *connection, const char *const *words,
		  nc_redis_reply_fn *hear);
void nc_redis_subscribe(struct nc_redis_connection *connection, const char *channel,
			nc_redis_reply_fn *hear);

/* Fails the connection if a reply is overdue. */
void nc_redis_check(struct nc_redis_connection *connection, uint64_t now_ns);

/* Element @index of an array if it has that type, or else NULL. Takes NULL. */
const redisReply *nc_redis_element(const redisReply *reply, size_t index, int type);

#endif
