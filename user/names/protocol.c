#include "names/protocol.h"

size_t nc_subject_bytes(enum nc_op op)
{
	switch (op) {
	case NC_OP_REPLICA:
	case NC_OP_ORIGIN:
	case NC_OP_RETRACT:
	case NC_OP_LOCATE:
		return sizeof(struct nc_block_id);
	case NC_OP_UNBIND:
	case NC_OP_LOOK_UP:
	case NC_OP_LIST:
		return NC_GROUP_BYTES;
	case NC_OP_BIND:
	case NC_OP_REMEMBER:
		return sizeof(struct nc_publication);
	}
	return 0;
}

bool nc_request_add(struct nc_message *request, enum nc_op op, const void *subject)
{
	size_t bytes = nc_subject_bytes(op);

	if (request->body_bytes + 1 + bytes > NC_MAX_BODY)
		return false;
	request->bytes[request->body_bytes] = op;
	memcpy(request->bytes + request->body_bytes + 1, subject, bytes);
	request->body_bytes += 1 + bytes;
	return true;
}

static bool is_terminated(const char *name)
{
	return memchr(name, '\0', NC_GROUP_BYTES);
}

bool nc_request_next(const struct nc_message *request, size_t *offset, struct nc_item *item)
{
	size_t start = sizeof(struct nc_request) + *offset, bytes;

	if (start >= request->body_bytes)
		return false;
	item->op = request->bytes[start];
	bytes = nc_subject_bytes(item->op);
	if (!bytes || start + 1 + bytes > request->body_bytes)
		return false;
	memcpy(&item->subject, request->bytes + start + 1, bytes);
	if (bytes >= NC_GROUP_BYTES && !is_terminated(item->subject.name))
		return false;
	*offset += 1 + bytes;
	return true;
}

bool nc_request_is_valid(const struct nc_message *request)
{
	size_t offset = 0, items = 0;
	bool asks = false;
	struct nc_item item;

	for (; nc_request_next(request, &offset, &item); items++)
		asks |= item.op >= NC_OP_LOCATE;
	return sizeof(struct nc_request) + offset == request->body_bytes &&
	       nc_request_of(request)->scope < NC_SCOPES && (!asks || items == 1);
}

static size_t reply_bytes(const struct nc_reply *reply)
{
	return offsetof(struct nc_reply, holders) + reply->holder_count * sizeof(*reply->holders) +
	       reply->publication_count * sizeof(*reply->publications);
}

bool nc_reply_is_valid(const struct nc_message *message)
{
	const struct nc_reply *reply = nc_reply_of(message);

	if (reply->holder_count > NC_MAX_HOLDERS || reply->publication_count > NC_LISTED_NAMES ||
	    (reply->holder_count && reply->publication_count) ||
	    message->body_bytes < reply_bytes(reply))
		return false;
	for (unsigned int i = 0; i < reply->publication_count; i++) {
		if (!is_terminated(reply->publications[i].name))
			return false;
	}
	return true;
}

struct nc_reply *nc_reply_start(struct nc_message *reply, const struct nc_message *request)
{
	nc_message_reply(reply, NC_DIRECTORY_ACK, &request->hdr, 0);
	nc_reply_of(reply)->session = nc_request_of(request)->session;
	nc_reply_of(reply)->sequence = nc_request_of(request)->sequence;
	return nc_reply_of(reply);
}

void nc_reply_finish(struct nc_message *reply)
{
	reply->body_bytes = reply_bytes(nc_reply_of(reply));
}

void nc_reply_add_holder(struct nc_reply *reply, const struct nc_peer *asker,
			 struct nc_address node, bool origin)
{
	struct nc_holder_record holder = { nc_peer_view(asker, node), origin, {} };
	struct nc_holder_record *farthest = NULL;
	int origins = origin, least = INT32_MAX;

	if (reply->holder_count < NC_MAX_HOLDERS) {
		reply->holders[reply->holder_count++] = holder;
		return;
	}
	for (int i = 0; i < NC_MAX_HOLDERS; i++)
		origins += reply->holders[i].origin;
	/* Of these seventeen the farthest goes, unless it is the only origin. */
	for (int i = NC_MAX_HOLDERS; i >= 0; i--) {
		struct nc_holder_record *other = i < NC_MAX_HOLDERS ? &reply->holders[i] : &holder;
		int nearness = nc_peer_nearness(asker, &other->node);

		if (nearness < least && (!other->origin || origins > 1)) {
			least = nearness;
			farthest = other;
		}
	}
	if (farthest)
		*farthest = holder;
}

void nc_reply_add_publication(struct nc_reply *reply, const struct nc_peer *asker,
			      const struct nc_publication *publication,
			      const struct nc_address *source)
{
	struct nc_publication *copy = &reply->publications[reply->publication_count++];

	*copy = *publication;
	copy->origin = nc_address_equal(source, &asker->address)
			       ? (struct nc_address){}
			       : nc_peer_view(asker, publication->origin);
}

int nc_publication_compare(const struct nc_publication *a, const struct nc_publication *b)
{
	return memcmp(&a->version, &b->version, sizeof(a->version))
		       ?: nc_block_compare(&a->root.id, &b->root.id);
}
