/*
 * Plays a lab host that has no key but has seen the traffic, tokens and all. IPv4 only.
 *
 *	intruder record FILE            writes eth0's Nearcast packets until it is ended
 *	intruder replay FILE TYPE...    sends those of these types again, with their own addresses
 *	intruder forge FILE TYPE...     the same, with a changed body and a valid UDP checksum
 *	intruder strip FILE TYPE...     the same, claiming that they are not sealed
 *	intruder recast FILE TYPE NEW   the same, with another type
 */
#include <fcntl.h>
#include <net/if.h>
#include <netpacket/packet.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "wire/messages.h"

#define MOST_SECONDS 120
#define MOST_SENT    3000

struct packet {
	struct iphdr ip;
	struct udphdr udp;
	uint8_t data[UINT16_MAX];
};

static struct packet packet;

static int fail(const char *what)
{
	perror(what);
	return 1;
}

static int record(const char *path)
{
	struct sockaddr_ll link = { AF_PACKET, htons(ETH_P_ALL),
				    .sll_ifindex = if_nametoindex("eth0") };
	int wire = socket(AF_PACKET, SOCK_DGRAM, 0), out;

	alarm(MOST_SECONDS);
	if (wire < 0 || !link.sll_ifindex || bind(wire, (void *)&link, sizeof(link)))
		return fail("eth0");
	setsockopt(wire, SOL_SOCKET, SO_RCVBUFFORCE, &(int){ 32 << 20 }, sizeof(int));
	out = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0600);
	for (ssize_t bytes; out >= 0 && (bytes = recv(wire, &packet, sizeof(packet), 0)) >= 0;) {
		if (packet.ip.version == 4 && packet.ip.protocol == IPPROTO_UDP &&
		    bytes == ntohs(packet.ip.tot_len) && packet.data[0] == NC_MAGIC &&
		    write(out, &packet, bytes) != bytes)
			break;
	}
	return fail(path);
}

static unsigned int type_named(const char *name)
{
#define X(upper, lower, value)     \
	if (!strcmp(name, #lower)) \
		return value;
	NC_TYPES(X)
#undef X
	fprintf(stderr, "intruder: no type is named %s\n", name);
	exit(2);
}

static void resum(size_t bytes)
{
	size_t udp_bytes = bytes - sizeof(packet.ip);
	uint64_t sum =
		(uint64_t)packet.ip.saddr + packet.ip.daddr + htons(IPPROTO_UDP) + packet.udp.len;

	packet.udp.check = 0;
	memset((char *)&packet + bytes, 0, 4);
	sum += nc_sum_words((char *)&packet + sizeof(packet.ip), roundup(udp_bytes, 4));
	packet.udp.check = (uint16_t)~nc_sum_fold(sum) ?: 0xffff;
}

static bool read_packet(FILE *in, size_t *bytes)
{
	if (!fread(&packet.ip, sizeof(packet.ip), 1, in))
		return false;
	*bytes = ntohs(packet.ip.tot_len);
	return *bytes > sizeof(packet.ip) && fread(&packet.udp, *bytes - sizeof(packet.ip), 1, in);
}

/* Prints how many it sent. */
static int send_again(const char *how, FILE *in, char **types)
{
	int wire = socket(AF_INET, SOCK_RAW, IPPROTO_RAW), sent = 0;
	uint64_t wanted = 0;
	size_t bytes;

	for (char **type = types; *type && (type == types || strcmp(how, "recast") != 0); type++)
		wanted |= 1ULL << type_named(*type);
	while (sent < MOST_SENT && read_packet(in, &bytes)) {
		struct sockaddr_in to = { .sin_family = AF_INET,
					  .sin_addr.s_addr = packet.ip.daddr };
		uint8_t *type = &packet.data[offsetof(struct nc_hdr, type)];

		if (bytes > ETH_DATA_LEN || *type >= 64 || !(wanted >> *type & 1))
			continue;
		if (!strcmp(how, "forge"))
			packet.data[sizeof(struct nc_hdr) - (*type == NC_NACK)] ^= 0xff;
		else if (!strcmp(how, "strip"))
			packet.data[offsetof(struct nc_hdr, flags)] &= ~NC_F_SEALED;
		else if (!strcmp(how, "recast") && types[1])
			*type = type_named(types[1]);
		resum(bytes);
		if (sendto(wire, &packet, bytes, 0, (void *)&to, sizeof(to)) < 0)
			return fail("sendto");
		if (++sent % 16 == 0)
			usleep(1000);
	}
	printf("%d\n", sent);
	return 0;
}

int main(int argc, char **argv)
{
	FILE *in;
	int status;

	if (argc == 3 && !strcmp(argv[1], "record"))
		return record(argv[2]);
	if (argc < 4) {
		fputs("usage: intruder record FILE | replay|forge|strip|recast FILE TYPE...\n",
		      stderr);
		return 2;
	}
	in = fopen(argv[2], "re");
	if (!in)
		return fail(argv[2]);
	status = send_again(argv[1], in, argv + 3);
	fclose(in);
	return status;
}
