#include "bpf/frames.h"

#include <arpa/inet.h>
#include <string.h>

#define HEADER_BYTES 56
#define NODE_HOST    1

bool uses_ipv6[PEERS];

static void put(void *at, size_t bytes, uint64_t value)
{
	for (; bytes--; value >>= 8)
		((uint8_t *)at)[bytes] = value;
}

static struct nc_ip make_ip(int port, int host, bool ipv6)
{
	if (ipv6)
		return (struct nc_ip){ { htonl(0xfd0000ca), htonl(port), 0, htonl(host) } };
	return (struct nc_ip){ { 0, 0, htonl(0xffff), htonl(0x0a000000 | port << 16 | host) } };
}

struct nc_ip port_ip(int port, bool ipv6)
{
	return make_ip(port, NODE_HOST, ipv6);
}

struct nc_neighbour neighbour_of(int peer)
{
	int port = PEER_PORT(peer);

	return (struct nc_neighbour){
		.ip = make_ip(port, NODE_HOST + peer, uses_ipv6[peer]),
		.local_ip = port_ip(port, uses_ipv6[peer]),
		.token = htonl(0x9e3779b9U * peer),
		.udp_port = htons(40000 + peer),
		.local_udp_port = htons(NC_PORT),
		.macs = { { 2, 0xca, 1, 0, peer >> 8, peer }, { 2, 0xca, 0, 0, 0, port } },
	};
}

struct nc_gumsid gumsid_of(int group)
{
	return (struct nc_gumsid){ 0x0123456789abcdefULL, 0xfedcba9876543210ULL + group };
}

size_t frame_offset(const struct frame *frame, enum layer layer)
{
	size_t udp = 14 + (uses_ipv6[frame->peer] ? 40 : 20);
	const size_t offsets[] = { 0, 14, udp, udp + 8, udp + 8 + HEADER_BYTES };

	return offsets[layer];
}

static uint8_t *at(struct frame *frame, enum layer layer)
{
	return frame->data + frame_offset(frame, layer);
}

uint16_t frame_word(struct frame frame, enum layer layer, size_t offset)
{
	return at(&frame, layer)[offset] << 8 | at(&frame, layer)[offset + 1];
}

/* RFC 1071. */
static uint16_t add_bytes(uint32_t sum, const uint8_t *data, size_t bytes)
{
	for (size_t i = 0; i < bytes; i++)
		sum += i % 2 ? data[i] : data[i] << 8;
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return sum;
}

static uint16_t pseudo_header_sum(struct frame *frame)
{
	size_t address_bytes = uses_ipv6[frame->peer] ? 32 : 8;

	return add_bytes(IPPROTO_UDP + frame_word(*frame, UDP, 4), at(frame, UDP) - address_bytes,
			 address_bytes);
}

struct frame resummed(struct frame frame)
{
	uint8_t *ip = at(&frame, IP), *udp = at(&frame, UDP);
	uint16_t checksum;

	if (!uses_ipv6[frame.peer]) {
		put(ip + 10, 2, 0);
		put(ip + 10, 2, ~add_bytes(0, ip, 20));
	}
	put(udp + 6, 2, 0);
	checksum = ~add_bytes(pseudo_header_sum(&frame), udp, frame.data + frame.bytes - udp);
	put(udp + 6, 2, checksum ?: 0xffff);
	return frame;
}

static void write_message(struct frame *frame, __be32 token)
{
	const struct message *message = &frame->message;
	struct nc_gumsid gumsid = gumsid_of(message->group);
	uint64_t state = message->transfer + message->chunk * 64 + message->index;
	uint8_t *header = at(frame, HEADER);

	memcpy(header, (uint8_t[]){ 0xca, 1, message->type, message->flags }, 4);
	memcpy(header + 4, &token, 4);
	memcpy(header + 8, &gumsid, 16);
	put(header + 24, 8, message->transfer);
	put(header + 32, 8, message->chunk);
	header[42] = message->hops;
	put(header + 44, 4, 0x51525354);
	if (message->type == NC_NACK || message->type == NC_REPORT || message->type == NC_SUMMARY) {
		put(header + 40, 2, PEER_ID(frame->peer));
		put(header + 48, 8, ~message->lost);
	} else {
		header[40] = message->index;
		header[41] = message->count;
		put(header + 48, 8, 0x0020000005744000); /* the segment's shape */
	}
	for (size_t i = 0; i < message->bytes; i++) {
		state = state * 6364136223846793005ULL + 1442695040888963407ULL;
		header[HEADER_BYTES + i] = (state >> 56) + message->salt + message->group;
	}
}

static struct frame build(int peer, struct message message, bool inbound)
{
	struct frame frame = { .peer = peer, .message = message };
	struct nc_neighbour link = neighbour_of(peer);
	const struct nc_ip *source = inbound ? &link.ip : &link.local_ip;
	const struct nc_ip *destination = inbound ? &link.local_ip : &link.ip;
	size_t udp_bytes = 8 + HEADER_BYTES + message.bytes;
	uint8_t *ip = at(&frame, IP), *udp = at(&frame, UDP), ttl = inbound ? 250 : 255;

	memcpy(frame.data + (inbound ? 6 : 0), link.macs.next_hop, 6);
	memcpy(frame.data + (inbound ? 0 : 6), link.macs.local, 6);
	if (uses_ipv6[peer]) {
		put(frame.data + 12, 2, 0x86dd);
		put(ip, 4, inbound ? 0x600abcde : 0x60000000);
		put(ip + 4, 4, udp_bytes << 16 | IPPROTO_UDP << 8 | ttl);
		memcpy(ip + 8, source, 16);
		memcpy(ip + 24, destination, 16);
	} else {
		put(frame.data + 12, 2, 0x0800);
		put(ip, 4, 0x45000000 | (20 + udp_bytes));
		put(ip + 4, 4, inbound ? 0xabcd4000 : 0x00004000);
		put(ip + 8, 2, ttl << 8 | IPPROTO_UDP);
		memcpy(ip + 12, &source->word[3], 4);
		memcpy(ip + 16, &destination->word[3], 4);
	}
	memcpy(udp + (inbound ? 0 : 2), &link.udp_port, 2);
	memcpy(udp + (inbound ? 2 : 0), &link.local_udp_port, 2);
	put(udp + 4, 2, udp_bytes);
	write_message(&frame, link.token);
	frame.bytes = frame_offset(&frame, UDP) + udp_bytes;
	return resummed(frame);
}

struct frame from(int peer, struct message message)
{
	return build(peer, message, true);
}

struct frame to(int peer, struct message message)
{
	return build(peer, message, false);
}

struct frame with_byte(struct frame frame, enum layer layer, size_t offset, uint8_t value)
{
	at(&frame, layer)[offset] = value;
	return frame;
}

struct frame with_word(struct frame frame, enum layer layer, size_t offset, uint16_t value)
{
	put(at(&frame, layer) + offset, 2, value);
	return frame;
}

struct frame flipped(struct frame frame, enum layer layer, size_t offset)
{
	at(&frame, layer)[offset] ^= 0x80;
	return frame;
}

struct frame cut(struct frame frame, enum layer layer, size_t bytes)
{
	frame.bytes = frame_offset(&frame, layer) + bytes;
	return frame;
}

struct frame elsewhere(struct frame frame)
{
	at(&frame, UDP)[-1] ^= 0x80;
	return resummed(frame);
}

struct frame offloaded(struct frame frame)
{
	return with_word(frame, UDP, 6, pseudo_header_sum(&frame));
}

struct frame summing_to(struct frame frame, uint16_t checksum)
{
	uint32_t sum;

	frame = resummed(with_word(frame, PAYLOAD, 0, 0));
	sum = frame_word(frame, UDP, 6) + (uint16_t)~checksum;
	return resummed(with_word(frame, PAYLOAD, 0, add_bytes(sum, NULL, 0)));
}

struct frame taken_in(struct message request)
{
	struct frame frame = from(STRANGER, request);

	if (uses_ipv6[STRANGER])
		return with_byte(with_word(with_byte(frame, IP, 1, 0), IP, 2, 0), IP, 7, NC_TTL);
	return resummed(with_byte(with_word(frame, IP, 4, 0), IP, 8, NC_TTL));
}
