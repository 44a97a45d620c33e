#include "names/redis/connection.h"

#include <errno.h>
#include <hiredis/adapters/libevent.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SILENCE_NS  (2 * NC_SEC)
#define MAX_PENDING 16384 /* past which a command is lost, as a datagram might be */

struct call {
	nc_redis_reply_fn *hear; /* NULL for AUTH */
	uint64_t context[];
};

void nc_redis_add(struct nc_redis_command *command, const void *data, size_t bytes)
{
	command->arguments[command->count] = data;
	command->bytes[command->count++] = bytes;
}

void nc_redis_add_text(struct nc_redis_command *command, const char *text)
{
	nc_redis_add(command, text, strlen(text));
}

void nc_redis_add_number(struct nc_redis_command *command, uint64_t number)
{
	char *text = command->numbers[command->count];

	snprintf(text, sizeof(*command->numbers), "%" PRIu64, number);
	nc_redis_add_text(command, text);
}

/* hiredis may call back later still, and then finds no connection in `data`. */
static redisAsyncContext *detach(struct nc_redis_connection *connection)
{
	redisAsyncContext *context = connection->context;

	if (context)
		context->data = NULL;
	connection->context = NULL;
	connection->pending = 0;
	return context;
}

void nc_redis_disconnect(struct nc_redis_connection *connection)
{
	if (connection->context)
		redisAsyncFree(detach(connection));
}

static bool starts_with(const char *text, const char *start)
{
	return !strncmp(text, start, strlen(start));
}

static bool has_user(const struct nc_redis_connection *connection)
{
	return connection->user && *connection->user;
}

static void report(struct nc_redis_connection *connection, const char *reason)
{
	int status = -EACCES;

	if (starts_with(reason, "WRONGPASS") && has_user(connection))
		reason = "it refuses redis_user, or the password in redis_password_file";
	else if (starts_with(reason, "WRONGPASS"))
		reason = "it refuses the password in redis_password_file";
	else if (starts_with(reason, "NOAUTH"))
		reason = "it wants a password; set redis_password_file";
	else if (!starts_with(reason, "NOPERM") && !starts_with(reason, "DENIED") &&
		 !starts_with(reason, "ERR The user executing the script"))
		status = -ETIMEDOUT;
	connection->failed(connection->owner, connection, status, reason);
}

void nc_redis_fail(struct nc_redis_connection *connection, const char *reason)
{
	char copy[256];

	snprintf(copy, sizeof(copy), "%s", reason);
	nc_redis_disconnect(connection);
	report(connection, copy);
}

/* hiredis frees the context after this. */
static void on_end(const redisAsyncContext *context, int status)
{
	struct nc_redis_connection *connection = context->data;

	if (connection && status != REDIS_OK) {
		detach(connection);
		report(connection, context->c.errstr);
	}
}

static void on_reply(redisAsyncContext *context, void *data, void *private)
{
	struct nc_redis_connection *connection = context->data;
	const redisReply *reply = data;
	struct call *call = private;

	if (connection && reply) {
		connection->pending--;
		connection->heard_ns = nc_now_ns();
		/* AUTH's plain ERR is from one that needs no password, as Sentinels often do not.
		 */
		if (reply->type == REDIS_REPLY_ERROR &&
		    (call->hear || !starts_with(reply->str, "ERR")))
			nc_redis_fail(connection, reply->str);
		else if (call->hear)
			call->hear(connection->owner, reply, call->context);
	}
	free(call);
}

void nc_redis_call(struct nc_redis_connection *connection, struct nc_redis_command *command,
		   nc_redis_reply_fn *hear, const void *context, size_t context_bytes)
{
	struct call *call = NULL;

	if (connection->context && connection->pending < MAX_PENDING)
		call = malloc(sizeof(*call) + context_bytes);
	if (!call)
		return;
	call->hear = hear;
	if (context)
		memcpy(call->context, context, context_bytes);
	if (redisAsyncCommandArgv(connection->context, on_reply, call, command->count,
				  command->arguments, command->bytes) != REDIS_OK)
		free(call);
	else if (!connection->pending++)
		connection->heard_ns = nc_now_ns();
}

void nc_redis_say(struct nc_redis_connection *connection, const char *const *words,
		  nc_redis_reply_fn *hear)
{
	struct nc_redis_command command = {};

	while (*words)
		nc_redis_add_text(&command, *words++);
	nc_redis_call(connection, &command, hear, NULL, 0);
}

static void on_message(redisAsyncContext *context, void *reply, void *private UNUSED)
{
	struct nc_redis_connection *connection = context->data;

	if (connection && reply)
		connection->hear(connection->owner, reply, NULL);
}

void nc_redis_subscribe(struct nc_redis_connection *connection, const char *channel,
			nc_redis_reply_fn *hear)
{
	if (!connection->context)
		return;
	connection->hear = hear;
	redisEnableKeepAlive(&connection->context->c);
	redisAsyncCommand(connection->context, on_message, NULL, "SUBSCRIBE %s", channel);
}

void nc_redis_connect(struct nc_redis_connection *connection, const struct nc_address *address)
{
	struct nc_address_text host = nc_address_format(&(struct nc_address){ .ip = address->ip });
	redisAsyncContext *context;

	nc_redis_disconnect(connection);
	connection->address = *address;
	connection->context = context = redisAsyncConnect(host.text, ntohs(address->port));
	if (!context || context->err) {
		nc_redis_fail(connection, context ? context->c.errstr : strerror(ENOMEM));
		return;
	}
	context->data = connection;
	redisLibeventAttach(context, connection->events);
	redisAsyncSetConnectCallback(context, on_end);
	redisAsyncSetDisconnectCallback(context, on_end);
	if (has_user(connection))
		nc_redis_say(
			connection,
			(const char *[]){ "AUTH", connection->user, connection->password, NULL },
			NULL);
	else if (*connection->password)
		nc_redis_say(connection, (const char *[]){ "AUTH", connection->password, NULL },
			     NULL);
}

void nc_redis_check(struct nc_redis_connection *connection, uint64_t now_ns)
{
	if (connection->pending && connection->heard_ns + SILENCE_NS < now_ns)
		nc_redis_fail(connection, "it does not answer");
}

const redisReply *nc_redis_element(const redisReply *reply, size_t index, int type)
{
	if (!reply || reply->type != REDIS_REPLY_ARRAY || index >= reply->elements)
		return NULL;
	return reply->element[index]->type == type ? reply->element[index] : NULL;
}
