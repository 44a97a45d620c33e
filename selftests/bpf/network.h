/* The node's ports: veth pairs in a network namespace that ends with this process. */
#ifndef NC_SELFTESTS_NETWORK_H
#define NC_SELFTESTS_NETWORK_H

#include "bpf/frames.h"
#include "node/datapath/xsk.h"

#define ARRIVAL_TIMEOUT_MS 3000 /* only a failing test waits this long */

struct test_port {
	char name[16];
	uint32_t ifindex;
	int far_end; /* a packet socket, which stands for every peer behind the port */
	struct nc_xsk *xsk;
};

extern struct test_port ports[PORTS];

/* Makes the network at the first call, or ends the program. Later calls empty the sockets. */
void network_prepare(void);

/*
 * Has the kernel send the datagrams of @frames from PARENT or BESIDE_PARENT, over IPv4, in one UDP
 * GSO call. They reach XDP in one poll and with their checksums unfinished, and tc as one batch.
 */
bool network_send_burst(const struct frame *frames, size_t count);

/* These return false if nothing comes in time. */
bool network_receive(int port, struct frame *frame, int timeout_ms);
bool network_receive_job(int port, struct frame *frame, int timeout_ms);

#endif
