/*
 * bad_relay HOW GROUP FOLDER: a lab host that has the network key, and receives as `nearcast recv`
 * does, but spoils what it relays and seals it again. It prints how many packets it has spoiled.
 *
 *	alter     changes a byte of one packet in a hundred
 *	resize    gives each packet another segment size
 *	forge     changes each segment that fits in a packet, and gives it the right hashes
 *	withhold  passes nothing on, and tells its children that it gets nothing itself
 *
 * It works by standing in for sendmsg(), which the library is linked to.
 */
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "format/signed_segment.h"
#include "nearcast.h"
#include "wire/position.h"
#include "wire/socket.h"

static const char *how;
static struct nc_sealer opener, sealer;
static uint64_t seen, spoiled;

static bool forge(const struct nc_hdr *hdr, uint8_t *body, size_t bytes)
{
	struct nc_segment whole = {
		be64toh(hdr->transfer),
		(be64toh(hdr->chunk) >> NC_SEGMENT_SHIFT) % NC_FORMAT_2_BASE,
		bytes,
		body,
	};
	struct nc_segment_trailer trailer;
	struct nc_segment bare = nc_segment_without_trailer(&whole, &trailer);
	struct nc_segment_head *head = nc_segment_head(&bare);

	if (bytes != ntohl(hdr->segment_bytes) || bare.bytes <= NC_LEAST_SEGMENT)
		return false;
	*nc_segment_body(&bare) ^= 1;
	/* Every other one also claims to have no signature. */
	if (seen % 2)
		memset(body + bare.bytes, 0, bytes - bare.bytes);
	return nc_block_name((void *)(head + 1), nc_segment_body(&bare),
			     bare.bytes - NC_LEAST_SEGMENT) &&
	       nc_segment_digest(&bare, head + 1, 1, head->digest);
}

static bool spoil_data(struct nc_hdr *hdr, uint8_t *body, size_t bytes)
{
	if (!strcmp(how, "forge"))
		return forge(hdr, body, bytes);
	if (!strcmp(how, "resize") && bytes == ntohs(hdr->packet_bytes)) {
		hdr->segment_bytes = htonl(NC_BLOCK_BYTES);
		return true;
	}
	if (strcmp(how, "alter") != 0 || seen % 100 != 1)
		return false;
	body[bytes / 2] ^= 1;
	return true;
}

/* Changes a sealed datagram in place. Returns whether to send it. */
static bool spoil(uint8_t *datagram, size_t bytes)
{
	uint8_t plain[UINT16_MAX], *body = plain + sizeof(struct nc_hdr);
	bool withholding = !strcmp(how, "withhold");
	struct nc_hdr hdr;
	__be32 key_id;

	memcpy(&hdr, datagram, sizeof(hdr));
	if (withholding &&
	    (hdr.type == NC_ODATA || hdr.type == NC_RDATA || hdr.type == NC_ANNOUNCE)) {
		spoiled++;
		return false;
	}
	if (withholding ? hdr.type != NC_JOIN_ACK : hdr.type != NC_ODATA && hdr.type != NC_RDATA)
		return true;
	memcpy(plain, datagram, bytes);
	if (nc_sealer_open(&opener, plain, &bytes, &key_id, 0) != NC_OPENING_GOOD)
		return true;
	bytes -= sizeof(hdr);
	seen++;
	if (withholding)
		body[offsetof(struct nc_join_ack, starved)] = NC_ALL_STRIPES;
	else if (spoil_data(&hdr, body, bytes))
		spoiled++;
	nc_sealer_seal(&sealer, key_id, &hdr, body, bytes, datagram);
	return true;
}

/* The size of each datagram in a burst. */
static size_t step_of(struct msghdr *message)
{
	for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item;
	     item = CMSG_NXTHDR(message, item)) {
		if (item->cmsg_level == IPPROTO_UDP && item->cmsg_type == UDP_SEGMENT)
			return *(const uint16_t *)CMSG_DATA(item);
	}
	return UINT16_MAX;
}

/* The datagrams of one call are all of one kind. */
ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
	static uint8_t data[UINT16_MAX];
	struct msghdr changed = *message;
	struct iovec all = { data, 0 };
	size_t bytes = 0, step = step_of(&changed);

	for (size_t i = 0; i < message->msg_iovlen; bytes += message->msg_iov[i++].iov_len) {
		if (message->msg_iov[i].iov_len)
			memcpy(data + bytes, message->msg_iov[i].iov_base,
			       message->msg_iov[i].iov_len);
	}
	for (size_t at = 0; at < bytes; at += step) {
		size_t length = MIN(step, bytes - at);

		if (spoil(memmove(data + all.iov_len, data + at, length), length))
			all.iov_len += length;
	}
	changed.msg_iov = &all;
	changed.msg_iovlen = 1;
	return all.iov_len ? syscall(SYS_sendmsg, fd, &changed, flags) : 0;
}

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.timeout_ms = 30000,
		.no_sync = true,
	};
	struct nearcast_result *result;
	struct nc_keyring ring;
	struct nc_error error;
	int status;

	if (argc != 4 || !options.key_file || nc_keyring_load(&ring, options.key_file, &error)) {
		fputs("usage, in a lab with a key: bad_relay alter|resize|forge|withhold GROUP FOLDER\n",
		      stderr);
		return NEARCAST_INVALID;
	}
	how = argv[1];
	options.group = argv[2];
	options.folder = argv[3];
	nc_sealer_init(&opener, &ring, 16);
	nc_sealer_init(&sealer, &ring, 16);
	result = nearcast_recv(&options);
	status = result ? result->status : NEARCAST_FAILED;
	if (result && result->error)
		fprintf(stderr, "bad_relay: %s\n", result->error);
	printf("{\"spoiled\": %llu}\n", (unsigned long long)spoiled);
	nearcast_result_free(result);
	nc_sealer_free(&opener);
	nc_sealer_free(&sealer);
	return status;
}
