#include "names/protocol.h"

#define REPLY_HEAD_BYTES offsetof(struct nc_directory_reply, holders)

/* A resolver that takes extensions says so with this byte, and then any flags. */
#define REPLY_TAIL	NC_PROTOCOL
#define MOST_TAIL_BYTES 2

static bool has_publication(enum nc_op op)
{
	return op == NC_OP_BIND || op == NC_OP_REMEMBER || op == NC_OP_CHECK;
}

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
	case NC_OP_CHECK:
		return NC_PUBLICATION_BYTES;
	}
	return 0;
}

bool nc_request_add(struct nc_message *request, enum nc_op op, const void *subject, bool extended)
{
	uint8_t *at = request->bytes + request->body_bytes;
	size_t bytes = 1 + nc_subject_bytes(op);

	extended = extended && has_publication(op) && nc_has_extensions(subject);
	if (extended)
		bytes += nc_extensions_bytes(subject);
	if (request->body_bytes + bytes > NC_MAX_BODY)
		return false;
	*at = extended ? op | NC_OP_EXTENDED : op;
	at = mempcpy(at + 1, subject, nc_subject_bytes(op));
	if (extended)
		nc_extensions_write(at, subject);
	request->body_bytes += bytes;
	return true;
}

static bool is_terminated(const char *name)
{
	return memchr(name, '\0', NC_GROUP_BYTES);
}

bool nc_request_next(const struct nc_message *request, size_t *offset, struct nc_item *item)
{
	size_t start = sizeof(struct nc_directory_request) + *offset, bytes;

	if (start >= request->body_bytes)
		return false;
	*item = (struct nc_item){ request->bytes[start] & ~NC_OP_EXTENDED, { .publication = {} } };
	bytes = nc_subject_bytes(item->op);
	if (!bytes || start + 1 + bytes > request->body_bytes)
		return false;
	memcpy(&item->subject, request->bytes + start + 1, bytes);
	if (bytes >= NC_GROUP_BYTES && !is_terminated(item->subject.name))
		return false;
	if (request->bytes[start] & NC_OP_EXTENDED) {
		size_t end = start + 1 + bytes, list_bytes = 0;

		if (has_publication(item->op))
			list_bytes =
				nc_extensions_read(&item->subject.publication, request->bytes + end,
						   request->body_bytes - end);
		if (!list_bytes)
			return false;
		bytes += list_bytes;
	}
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
	return sizeof(struct nc_directory_request) + offset == request->body_bytes &&
	       nc_request_of(request)->scope < NC_SCOPES && (!asks || items == 1);
}

void nc_reply_write(struct nc_message *message, const struct nc_message *request,
		    const struct nc_directory_reply *reply)
{
	struct nc_directory_reply head = *reply;
	uint8_t *end;

	head.session = nc_request_of(request)->session;
	head.sequence = nc_request_of(request)->sequence;
	nc_message_reply(message, NC_DIRECTORY_ACK, &request->hdr, 0);
	end = mempcpy(message->bytes, &head, REPLY_HEAD_BYTES);
	end = mempcpy(end, reply->holders, reply->holder_count * sizeof(*reply->holders));
	end = nc_page_write(end, reply->publications, reply->publication_count);
	*end++ = REPLY_TAIL;
	if (reply->flags)
		*end++ = reply->flags;
	message->body_bytes = end - message->bytes;
}

/* They follow @lists lists of extensions, which begin at @at, and the tail's first byte. */
static uint8_t flags_of(const struct nc_message *message, size_t at, unsigned int lists)
{
	for (; lists && at + NC_NO_EXTENSIONS_BYTES <= message->body_bytes; lists--)
		at += NC_NO_EXTENSIONS_BYTES + (message->bytes[at] << 8 | message->bytes[at + 1]);
	return at + 1 < message->body_bytes ? message->bytes[at + 1] : 0;
}

bool nc_reply_read(struct nc_directory_reply *reply, const struct nc_message *message)
{
	const uint8_t *items = message->bytes + REPLY_HEAD_BYTES;
	size_t holder_bytes, version_1_bytes;

	memset(reply, 0, sizeof(*reply));
	memcpy(reply, message->bytes, REPLY_HEAD_BYTES);
	holder_bytes = reply->holder_count * sizeof(*reply->holders);
	version_1_bytes =
		REPLY_HEAD_BYTES + holder_bytes + reply->publication_count * NC_PUBLICATION_BYTES;
	if (reply->holder_count > NC_MAX_HOLDERS || reply->publication_count > NC_LISTED_NAMES ||
	    (reply->holder_count && reply->publication_count) ||
	    message->body_bytes < version_1_bytes)
		return false;
	memcpy(reply->holders, items, holder_bytes);
	reply->takes_extensions = message->body_bytes > version_1_bytes;
	if (!nc_page_read(reply->publications, reply->publication_count, items,
			  message->body_bytes - REPLY_HEAD_BYTES))
		return false;
	reply->flags = flags_of(message, version_1_bytes, reply->publication_count);
	return true;
}

void nc_reply_add_holder(struct nc_directory_reply *reply, const struct nc_peer *asker,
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

bool nc_reply_add_publication(struct nc_directory_reply *reply, const struct nc_peer *asker,
			      const struct nc_publication *publication,
			      const struct nc_address *source)
{
	size_t page_bytes = nc_page_bytes(reply->publications, reply->publication_count) +
			    nc_page_bytes(publication, 1);
	struct nc_publication *copy;

	if (reply->publication_count == NC_LISTED_NAMES ||
	    REPLY_HEAD_BYTES + page_bytes + MOST_TAIL_BYTES > NC_MAX_BODY)
		return false;
	copy = &reply->publications[reply->publication_count++];
	*copy = *publication;
	copy->origin = nc_address_equal(source, &asker->address)
			       ? (struct nc_address){}
			       : nc_peer_view(asker, publication->origin);
	return true;
}

int nc_publication_compare(const struct nc_publication *a, const struct nc_publication *b)
{
	return memcmp(&a->version, &b->version, sizeof(a->version))
		       ?: nc_block_compare(&a->root.id, &b->root.id);
}
