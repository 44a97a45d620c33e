/*
 * Shows what a holder of the network's key can read in a capture that `intruder record` has made.
 *
 *	open_capture KEY-FILE <CAPTURE      writes the body of each datagram that the key opens
 */
#include <stdio.h>

#include "crypto/sealer.h"
#include "wire/messages.h"

#define MOST_SESSIONS 64

static struct {
	struct iphdr ip;
	struct udphdr udp;
	uint8_t data[UINT16_MAX];
} packet;

int main(int argc, char **argv)
{
	const size_t headers = sizeof(packet.ip) + sizeof(packet.udp);
	static struct nc_sealer sealer;
	struct nc_keyring ring;
	struct nc_error error;

	if (argc != 2 || nc_keyring_load(&ring, argv[1], &error)) {
		fprintf(stderr, "%s\n", argc != 2 ? "usage: open_capture KEY-FILE" : error.text);
		return 2;
	}
	nc_sealer_init(&sealer, &ring, MOST_SESSIONS);
	while (fread(&packet, headers, 1, stdin) && ntohs(packet.ip.tot_len) > headers) {
		size_t bytes = ntohs(packet.ip.tot_len) - headers;
		__be32 key_id;

		if (fread(packet.data, bytes, 1, stdin) &&
		    nc_sealer_open(&sealer, packet.data, &bytes, &key_id, nc_now_ns()) ==
			    NC_OPENING_GOOD &&
		    bytes > sizeof(struct nc_hdr))
			fwrite(packet.data + sizeof(struct nc_hdr), bytes - sizeof(struct nc_hdr),
			       1, stdout);
	}
	nc_sealer_free(&sealer);
	return 0;
}
