#include "names/redis/host_backend.h"

static void on_result(void *link UNUSED, const redisReply *result, const void *context)
{
	struct nc_hosts_message answer = {};
	struct nc_redis_hosts_request request;
	const redisReply *row;

	memcpy(&request, context, sizeof(request));
	for (size_t i = 0; (row = nc_redis_element(result, i, REDIS_REPLY_ARRAY)); i++) {
		const redisReply *record = nc_redis_element(row, 0, REDIS_REPLY_STRING);
		const redisReply *silence = nc_redis_element(row, 1, REDIS_REPLY_INTEGER);

		answer.more = i >= NC_LISTED_HOSTS;
		if (answer.more || !record || !silence || record->len < sizeof(*answer.hosts))
			continue;
		memcpy(&answer.hosts[answer.count], record->str, sizeof(*answer.hosts));
		answer.hosts[answer.count++].silent_ms = htobe64(silence->integer);
	}
	request.answered(request.owner, request.nonce, &answer);
}

void nc_redis_ask_hosts(struct nc_redis_link *link, const struct nc_gumsid *group,
			const struct nc_hosts_message *message,
			const struct nc_redis_hosts_request *request)
{
	static const char *const keys[] = { NC_REDIS_PREFIX "hosts:records",
					    NC_REDIS_PREFIX "hosts:names",
					    NC_REDIS_PREFIX "hosts:heard" };
	struct nc_redis_command command = {};

	if (!nc_redis_link_is_up(link))
		return;
	nc_redis_start_script(&command, link, NC_SCRIPT_HOSTS, ARRAY_SIZE(keys));
	for (size_t i = 0; i < ARRAY_SIZE(keys); i++)
		nc_redis_add_text(&command, keys[i]);
	nc_redis_add(&command, group, sizeof(*group));
	nc_redis_add_text(&command, message->hosts[0].name);
	if (message->operation == NC_HOSTS_REPORT)
		nc_redis_add(&command, message->hosts, sizeof(*message->hosts));
	nc_redis_call(&link->master, &command, on_result, request, sizeof(*request));
}
