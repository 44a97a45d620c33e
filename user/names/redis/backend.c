#include "names/redis/backend.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "names/server/group_resolver.h"

#define KEY_BYTES    128
#define MEMBER_BYTES (1 + sizeof(struct nc_address)) /* a depth or an origin flag, and a node */
#define ODD_REPLY    "its reply makes no sense; do other programs write to " NC_REDIS_PREFIX "*?"

/* As much of a request as its reply needs: up to the first item's `op`. */
#define REQUEST_BYTES (sizeof(struct nc_hdr) + sizeof(struct nc_directory_request) + 1)

static const struct nc_peer nowhere;

static struct nc_redis *redis_of(void *link)
{
	return container_of(link, struct nc_redis, link);
}

static struct nc_address address_at(const char *bytes)
{
	struct nc_address address;

	return *(struct nc_address *)memcpy(&address, bytes, sizeof(address));
}

/* An item is a holder, or a record with its registrant and any extensions. */
static bool add_item(struct nc_directory_reply *reply, const struct nc_peer *self,
		     const redisReply *item, bool *full)
{
	struct nc_publication publication;
	struct nc_address source;

	if (item && item->len == MEMBER_BYTES && !reply->publication_count) {
		nc_reply_add_holder(reply, self, address_at(item->str + 1), *item->str);
		return true;
	}
	if (!item || item->len < NC_REDIS_RECORD_BYTES || reply->holder_count ||
	    !nc_publication_read(&publication, item->str))
		return false;
	if (item->len > NC_REDIS_RECORD_BYTES &&
	    !nc_extensions_read(&publication, (const uint8_t *)item->str + NC_REDIS_RECORD_BYTES,
				item->len - NC_REDIS_RECORD_BYTES))
		return false;
	source = address_at(item->str + NC_PUBLICATION_BYTES);
	*full = !nc_reply_add_publication(reply, self, &publication, &source);
	return true;
}

static bool read_reply(struct nc_directory_reply *reply, const struct nc_peer *self,
		       const redisReply *result, enum nc_op op)
{
	const redisReply *items = nc_redis_element(result, 4, REDIS_REPLY_ARRAY);
	bool full = false;

	if (!items)
		return false;
	reply->status = result->element[0]->integer;
	reply->applied = htonl(result->element[1]->integer);
	reply->refused = htonl(result->element[2]->integer);
	reply->more = result->element[3]->integer;
	for (size_t i = 0; i < items->elements && !full; i++) {
		if (!add_item(reply, self, nc_redis_element(items, i, REDIS_REPLY_STRING), &full))
			return false;
	}
	reply->more |= full && op == NC_OP_LIST;
	return true;
}

static void on_directory_result(void *link, const redisReply *result, const void *context)
{
	struct nc_redis *redis = redis_of(link);
	struct nc_message request, message;
	struct nc_directory_reply reply = {};
	bool understood;

	memcpy(&request, context, REQUEST_BYTES);
	understood = read_reply(&reply, &redis->link.self, result,
				request.bytes[sizeof(struct nc_directory_request)]);
	nc_reply_write(&message, &request, &reply);
	if (!understood || !nc_directory_receive(redis->directory, &nowhere, &message, nc_now_ns()))
		nc_redis_fail(&redis->link.master, ODD_REPLY);
}

static void send_to_directory(struct nc_redis_link *link, const struct nc_message *request)
{
	static const char *const tables[] = { "sessions", "leases",	"holders", "held",
					      "records",  "listed",	"bound",   "lingering",
					      "losses",	  "extensions", "unsure" };
	bool global = nc_request_of(request)->scope == NC_SCOPE_GLOBAL;
	char keys[ARRAY_SIZE(tables)][KEY_BYTES];
	struct nc_redis_command command = {};

	nc_redis_start_script(&command, link, NC_SCRIPT_DIRECTORY, ARRAY_SIZE(tables));
	for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
		snprintf(keys[i], KEY_BYTES, NC_REDIS_PREFIX "%s%s:%s",
			 global ? "global" : "domain:", global ? "" : link->settings.domain,
			 tables[i]);
		nc_redis_add_text(&command, keys[i]);
	}
	nc_redis_add(&command, request->bytes, request->body_bytes);
	nc_redis_add(&command, &link->self.address, sizeof(link->self.address));
	nc_redis_add_number(&command, link->settings.max_entries);
	nc_redis_call(&link->master, &command, on_directory_result, request, REQUEST_BYTES);
}

static void on_group_result(void *link, const redisReply *result, const void *context)
{
	const redisReply *members = nc_redis_element(result, 1, REDIS_REPLY_ARRAY);
	const struct nc_hdr *request = context;
	struct nc_redis *redis = redis_of(link);
	struct nc_names *names = &redis->client->names;
	struct nc_resolved answer = { .registering = request->type == NC_REGISTER };

	if (!members) {
		nc_redis_fail(&redis->link.master, ODD_REPLY);
		return;
	}
	answer.status = result->element[0]->integer ? NC_JOIN_BUSY : NC_JOIN_OK;
	for (size_t i = 0; i < members->elements; i++) {
		const redisReply *member = nc_redis_element(members, i, REDIS_REPLY_STRING);

		if (member && member->len == MEMBER_BYTES)
			nc_resolved_add(
				&answer, &redis->link.self,
				(struct nc_name_record){ .node = address_at(member->str + 1),
							 .depth = *member->str });
	}
	if (request->type != NC_UNREGISTER)
		names->resolved(names->owner, &request->gumsid, &answer);
}

static void send_to_groups(struct nc_redis_link *link, const struct nc_message *request)
{
	static const char *const tables[] = { "root", "tree" };
	static const char *const verbs[] = {
		[NC_REGISTER] = "enrol", [NC_UNREGISTER] = "withdraw", [NC_RESOLVE] = "resolve"
	};
	const struct nc_gumsid *gumsid = &request->hdr.gumsid;
	char keys[ARRAY_SIZE(tables)][KEY_BYTES];
	struct nc_redis_command command = {};

	nc_redis_start_script(&command, link, NC_SCRIPT_GROUPS, ARRAY_SIZE(tables));
	for (size_t i = 0; i < ARRAY_SIZE(tables); i++) {
		snprintf(
			keys[i], KEY_BYTES, NC_REDIS_PREFIX "group:%016" PRIx64 "%016" PRIx64 ":%s",
			(uint64_t)be64toh(gumsid->high), (uint64_t)be64toh(gumsid->low), tables[i]);
		nc_redis_add_text(&command, keys[i]);
	}
	nc_redis_add_text(&command, verbs[request->hdr.type]);
	nc_redis_add(&command, &link->self.address, sizeof(link->self.address));
	nc_redis_add_number(&command, request->record.depth);
	nc_redis_add_text(&command, NC_REDIS_CHANNEL);
	nc_redis_add(&command, gumsid, sizeof(*gumsid));
	nc_redis_call(&link->master, &command, on_group_result, &request->hdr,
		      sizeof(request->hdr));
}

void nc_redis_send(struct nc_redis *redis, const struct nc_message *request)
{
	if (!nc_redis_link_is_up(&redis->link))
		return;
	if (request->hdr.type == NC_DIRECTORY)
		send_to_directory(&redis->link, request);
	else
		send_to_groups(&redis->link, request);
}

/* Every node hears of every new tree, so Redis need not remember who waits. */
static void on_news(void *link, const redisReply *message, const void *context UNUSED)
{
	const redisReply *news = nc_redis_element(message, 2, REDIS_REPLY_STRING);
	struct nc_redis *redis = redis_of(link);
	struct nc_names *names = &redis->client->names;
	struct nc_name_record root = { .depth = 1 };
	struct nc_resolved answer = {};
	struct nc_gumsid gumsid;

	if (!news || news->len != sizeof(gumsid) + sizeof(root.node))
		return;
	memcpy(&gumsid, news->str, sizeof(gumsid));
	root.node = address_at(news->str + sizeof(gumsid));
	if (nc_address_equal(&root.node, &redis->link.self.address))
		return;
	nc_resolved_add(&answer, &redis->link.self, root);
	names->resolved(names->owner, &gumsid, &answer);
}

static void on_change(struct nc_redis_link *link, int status)
{
	struct nc_directory *directory = redis_of(link)->directory;

	if (status)
		nc_directory_set_denied(directory, status == -EACCES);
	else
		nc_directory_reconnect(directory, nc_now_ns());
}

int nc_redis_open(struct nc_redis *redis, struct event_base *events, struct nc_error *error)
{
	int err = nc_redis_settings_load(&redis->link.settings, error);

	redis->link.changed = on_change;
	redis->link.on_news = on_news;
	nc_redis_link_init(&redis->link, events);
	return err;
}
