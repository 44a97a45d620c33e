#include "wire/messages.h"

#include <errno.h>
#include <inttypes.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/text.h"
#include "wire/name.h"

struct nc_hdr nc_header(enum nc_type type, const struct nc_gumsid *gumsid)
{
	return (struct nc_hdr){
		.magic = NC_MAGIC,
		.version = NC_WIRE_VERSION,
		.type = type,
		.gumsid = gumsid ? *gumsid : (struct nc_gumsid){},
		.stamp_us = htonl(nc_stamp_us(nc_now_ns())),
	};
}

uint32_t nc_smooth_rtt_us(uint32_t rtt_us, const struct nc_hdr *answer, uint64_t now_ns)
{
	uint32_t sample_us = nc_stamp_us(now_ns) - ntohl(answer->stamp_us);

	if (!answer->stamp_us || sample_us > NC_MAX_RTT_US)
		return rtt_us;
	/* A rise may be only the other side's being slow to wake; a fall cannot be. */
	return rtt_us && sample_us > rtt_us ? rtt_us + (MIN(sample_us, 4 * rtt_us) - rtt_us) / 4
					    : MAX(sample_us, 1);
}

void nc_message_init(struct nc_message *message, enum nc_type type, const struct nc_gumsid *gumsid,
		     size_t body_bytes)
{
	memset(message, 0, sizeof(*message));
	message->hdr = nc_header(type, gumsid);
	message->body_bytes = body_bytes;
}

void nc_message_reply(struct nc_message *reply, enum nc_type type, const struct nc_hdr *request,
		      size_t body_bytes)
{
	nc_message_init(reply, type, &request->gumsid, body_bytes);
	reply->hdr.nonce = request->nonce;
	reply->hdr.stamp_us = request->stamp_us;
}

size_t nc_message_bytes(const struct nc_message *message)
{
	return sizeof(message->hdr) + message->body_bytes;
}

#define END_TEXT(field) ((field)[sizeof(field) - 1] = '\0')

#define NAME_HEAD_BYTES offsetof(struct nc_name_message, publications)

void nc_name_write(struct nc_message *message, const struct nc_name_message *name)
{
	struct nc_name_message head = *name;
	uint8_t *end = message->bytes + NAME_HEAD_BYTES;

	while (NAME_HEAD_BYTES + nc_page_bytes(name->publications, head.count) > NC_MAX_BODY) {
		head.count--;
		head.more = 1;
	}
	memcpy(message->bytes, &head, NAME_HEAD_BYTES);
	if (name->status == NC_NAME_FAILED)
		end = mempcpy(end, name->reason, sizeof(name->reason));
	else
		end = nc_page_write(end, name->publications, head.count);
	message->body_bytes = end - message->bytes;
}

bool nc_name_read(struct nc_name_message *name, const struct nc_message *message)
{
	const uint8_t *rest = message->bytes + NAME_HEAD_BYTES;

	memset(name, 0, sizeof(*name));
	memcpy(name, message->bytes, NAME_HEAD_BYTES);
	if (name->status == NC_NAME_FAILED) {
		memcpy(name->reason, rest, sizeof(name->reason) - 1);
		name->count = 0;
	}
	return message->body_bytes >= NAME_HEAD_BYTES && name->count <= NC_LISTED_NAMES &&
	       nc_page_read(name->publications, name->count, rest,
			    message->body_bytes - NAME_HEAD_BYTES);
}

static bool check_body(struct nc_message *message)
{
	size_t bytes = message->body_bytes;

	switch (message->hdr.type) {
	case NC_ANNOUNCE:
		END_TEXT(message->announce.reason);
		return message->announce.verdict_count <= NC_ANNOUNCE_VERDICTS &&
		       bytes >= offsetof(struct nc_announce, verdicts) +
					message->announce.verdict_count *
						sizeof(struct nc_receiver_verdict);
	case NC_REPORT:
		END_TEXT(message->report.host);
		END_TEXT(message->report.reason);
		return bytes > offsetof(struct nc_report, reason);
	case NC_SUMMARY:
		return bytes >= offsetof(struct nc_summary, table) && message->hdr.stripes &&
		       message->hdr.stripes <= NC_ALL_STRIPES;
	case NC_JOIN:
		END_TEXT(message->join.name);
		return bytes >= offsetof(struct nc_join, protocol);
	case NC_JOIN_ACK:
		return bytes >= offsetof(struct nc_join_ack, protocol) &&
		       message->join_ack.depth <= NC_MAX_DEPTH;
	case NC_REGISTER:
		return bytes >= sizeof(message->record) && message->record.depth;
	case NC_RESOLVED:
		return bytes >= sizeof(message->resolved) &&
		       message->resolved.count <= NC_NAME_RECORDS;
	case NC_STATUS:
	case NC_STATUS_PAGE:
		return bytes >= sizeof(message->page);
	case NC_NAME:
	case NC_NAME_ACK:
		return nc_name_read(&(struct nc_name_message){}, message);
	case NC_OPEN:
	case NC_OPENED:
		return bytes >= offsetof(struct nc_open, trail) + sizeof(message->open.trail);
	case NC_PULL:
		return bytes >= sizeof(message->pull);
	case NC_MIGRATE:
		return bytes >= sizeof(message->migrate);
	case NC_NACK:
	case NC_REFUSED:
	case NC_LEAVE:
	case NC_CHALLENGE:
	case NC_PROBE:
	case NC_PROBE_ACK:
	case NC_UNREGISTER:
	case NC_RESOLVE:
	case NC_DIRECTORY: /* names/ checks these two */
	case NC_DIRECTORY_ACK:
	case NC_HOSTS: /* wire/hosts.h checks these two */
	case NC_HOSTS_ACK:
		return true;
	default:
		return false;
	}
}

bool nc_message_parse(struct nc_message *message, const void *datagram, size_t bytes)
{
	if (bytes < sizeof(message->hdr))
		return false;
	message->body_bytes = MIN(bytes - sizeof(message->hdr), NC_MAX_BODY);
	message->padded_mtu = 0;
	memcpy(message, datagram, nc_message_bytes(message));
	memset(message->bytes + message->body_bytes, 0, NC_MAX_BODY - message->body_bytes);
	return message->hdr.magic == NC_MAGIC && message->hdr.version == NC_WIRE_VERSION &&
	       check_body(message);
}

const char *nc_join_status_text(unsigned int status)
{
	static const char *const texts[] = {
		[NC_JOIN_OK] = "joined",
		[NC_JOIN_WAITING] = "the node is not on the group's tree yet",
		[NC_JOIN_NO_RESOLVER] =
			"the node's resolver does not answer; see `nearcast doctor`",
		[NC_JOIN_GONE] = "the node has left the group's tree",
		[NC_JOIN_BUSY] = "the group has another sender",
		[NC_JOIN_FULL] = "a table is full; see max_groups and max_children",
		[NC_JOIN_PORT_FULL] =
			"one interface of a node takes 256 members of a group; give some of the hosts another node, or send with no node",
		[NC_JOIN_NO_PORT] =
			"the node's route to this host does not use one of its `interfaces`",
		[NC_JOIN_OFFLOADED] =
			"checksum offload on a veth cannot feed a node in generic mode; run `ethtool -K INTERFACE tx off` here",
		[NC_JOIN_CUT_OFF] = "the node has lost its parent",
		[NC_JOIN_OWN_HOST] = "the link for the node's own host does not work; see its log",
		[NC_JOIN_NO_NODE] = "that is no node, but a sender of another group",
		[NC_JOIN_FORBIDDEN] =
			"`publishers` on the node or its resolver does not let this sender use that name; see --sign",
		[NC_JOIN_UNPROVEN] = "the resolver does not take the sender's proof from this node",
		[NC_JOIN_INVALID] = "the node did not understand the request",
	};

	return status < ARRAY_SIZE(texts) ? texts[status] : "a reason newer than this program";
}

const char *nc_name_delay_text(unsigned int delay)
{
	if (delay == NC_DELAY_NEW_RESOLVER)
		return "its resolver has just started, and has yet to hear from every node; try again";
	if (delay == NC_DELAY_SILENT_RESOLVER)
		return "its resolver does not answer; see `nearcast doctor`";
	return "it is delayed for a reason newer than this program";
}

int nc_host_name_check(const char *name, struct nc_error *error)
{
	size_t bytes = strlen(name);

	if (!bytes || bytes >= NC_HOST_BYTES)
		return nc_fail(error, EINVAL, "'%.200s': a host's name must have 1 to %d bytes",
			       name, NC_HOST_BYTES - 1);
	for (size_t i = 0; i < bytes; i++) {
		if ((unsigned char)name[i] <= ' ' || name[i] == ',' || name[0] == '#')
			return nc_fail(
				error, EINVAL,
				"'%s': a host's name is one word, with no comma and no # at its start",
				name);
	}
	return nc_check_spaces(name, error);
}

int nc_gumsid_from_name(struct nc_gumsid *gumsid, const char *name, struct nc_error *error)
{
	unsigned char digest[SHA256_DIGEST_LENGTH];
	struct nc_name_key key;

	if (nc_name_check(name, error))
		return -EINVAL;
	key = nc_name_key(name);
	if (!*key.text || !SHA256((const unsigned char *)key.text, strlen(key.text), digest))
		return nc_fail(error, ENOSYS, "OpenSSL cannot compute SHA-256");
	memcpy(gumsid, digest, sizeof(*gumsid));
	return 0;
}

struct nc_gumsid_text nc_gumsid_format(const struct nc_gumsid *gumsid)
{
	struct nc_gumsid_text result;

	snprintf(result.text, sizeof(result.text), "%016" PRIx64 "%016" PRIx64,
		 (uint64_t)be64toh(gumsid->high), (uint64_t)be64toh(gumsid->low));
	return result;
}

bool nc_gumsid_equal(const struct nc_gumsid *a, const struct nc_gumsid *b)
{
	return a->high == b->high && a->low == b->low;
}
