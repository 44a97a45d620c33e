/* What the rig measures: the node at each of its jobs, and what it is compared with. */
#include <bpf/bpf.h>
#include <err.h>

#include "bench/rig/rig.h"
#include "node/tree/mnft.h"

#define CACHE_CHUNKS 700 /* about the default 64 MiB */
#define ASKERS	     16
#define HELD_CHUNKS  512

static int relay_fd;

static uint64_t count_sunk(struct rig *rig)
{
	return rig->baseline->bss->sunk_frames / MAX(rig->fanout, 1);
}

static void start_bare(struct rig *rig)
{
	struct bpf_devmap_val device = { .bpf_prog.fd =
						 bpf_program__fd(rig->baseline->progs.egress) };

	for (uint32_t i = 0; i < rig->fanout; i++) {
		device.ifindex = rig_peer(i + 1, 0).ifindex;
		if (bpf_map_update_elem(bpf_map__fd(rig->baseline->maps.devices), &i, &device, 0))
			err(1, "cannot fill the devmap");
	}
	rig_attach("port0", rig->baseline->progs.broadcast);
}

/* The frames are for a MAC address that it does not know, so it floods them. */
static void start_bridge(struct rig *rig)
{
	rig_ip("link add br0 up type bridge mcast_snooping 0\n"
	       "link set port0 address 02:00:00:00:03:00\n");
	for (uint32_t i = 0; i <= rig->fanout; i++)
		rig_ip("link set port%u master br0\n", i);
	if (system("for f in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -e $f ] || echo 0 >$f; done"))
		errx(1, "cannot take netfilter off the bridge");
}

static void start_relay(struct rig *rig)
{
	struct sockaddr_in any = { .sin_family = AF_INET, .sin_port = htons(NC_PORT) };

	for (uint32_t i = 0; i <= rig->fanout; i++)
		rig_ip("address add 10.0.%1$u.1/24 dev port%1$u\n"
		       "neighbour add 10.0.%1$u.2 lladdr 02:00:00:00:02:%1$02x dev port%1$u\n",
		       i);
	relay_fd = nc_socket_open(AF_INET);
	nc_socket_grow_buffers(relay_fd, 4 << 20);
	if (bind(relay_fd, (struct sockaddr *)&any, sizeof(any)))
		err(1, "cannot bind the relay");
}

static void step_relay(struct rig *rig)
{
	static struct mmsghdr in[BATCH], out[BATCH * 16];
	static union nc_sockaddr children[16];
	static uint8_t data[BATCH][1500];
	struct iovec parts[BATCH];
	unsigned int copies = 0;
	int count;

	rig_send_data(rig);
	for (int i = 0; i < BATCH; i++) {
		parts[i] = (struct iovec){ data[i], sizeof(data[i]) };
		in[i].msg_hdr = (struct msghdr){ .msg_iov = &parts[i], .msg_iovlen = 1 };
	}
	count = recvmmsg(relay_fd, in, BATCH, 0, NULL);
	for (uint32_t child = 0; child < rig->fanout; child++) {
		struct nc_address address = { rig_peer(child + 1, 0).ip, htons(NC_PORT), 0 };
		socklen_t bytes = nc_address_to_socket(&address, AF_INET, &children[child]);

		for (int i = 0; i < count; i++) {
			parts[i].iov_len = in[i].msg_len;
			out[copies++].msg_hdr = (struct msghdr){ .msg_name = &children[child],
								 .msg_namelen = bytes,
								 .msg_iov = &parts[i],
								 .msg_iovlen = 1 };
		}
	}
	sendmmsg(relay_fd, out, copies, 0);
}

static void start_uncached(struct rig *rig)
{
	rig_start_node(rig, 0);
}

/* It goes once round the cache first, as a virtual machine may map memory at its first use. */
static void start_cached(struct rig *rig)
{
	rig_start_node(rig, MAX(CACHE_CHUNKS, rig->groups));
	while (rig->sent < (uint64_t)rig->node->datapath.slots * NC_CHUNK_PACKETS)
		rig_send_data(rig);
}

/* They are behind port 0, where the generator is. */
static void start_askers(struct rig *rig)
{
	rig_start_node(rig, CACHE_CHUNKS);
	for (uint32_t place = 1; place <= ASKERS; place++) {
		struct nc_child child = { .neighbour = rig_peer(0, place), .repairs_only = true };

		child.peer.address.port = child.neighbour.udp_port;
		if (!nc_mnft_add_child(nc_group_by_number(&rig->node->groups, 0), &child))
			errx(1, "no room for a child");
	}
}

static void push_nack(struct rig *rig, uint64_t chunk, uint64_t lost)
{
	struct nc_gumsid gumsid = rig_gumsid(0);
	struct nc_neighbour asker = rig_peer(0, 1 + rig->sent % ASKERS);
	struct nc_datagram nack = { .hdr = { .magic = NC_MAGIC,
					     .version = NC_WIRE_VERSION,
					     .type = NC_NACK,
					     .gumsid = gumsid,
					     .transfer = htobe64(1),
					     .chunk = htobe64(chunk),
					     .child = htons(rig->sent++ % ASKERS),
					     .bitmap = htobe64(~lost) } };

	rig_push(rig, &asker, &nack);
}

/* Each child asks once for a packet that no cache has: one NACK goes up, and the rest stop here. */
static void step_nacks(struct rig *rig)
{
	for (int i = 0; i < BATCH; i++)
		push_nack(rig, rig->sent / ASKERS, 1);
	nc_xsk_flush(rig->source);
}

/* Strikes off the last step's rows, as their repairs would. Without that the table overflows. */
static void answer_nacks(struct rig *rig)
{
	const struct nc_datapath *datapath = &rig->node->datapath;

	for (uint64_t nack = rig->sent - BATCH; nack < rig->sent; nack++) {
		struct nc_chunk_key key = { .transfer = 1,
					    .chunk = nack / ASKERS,
					    .child = nack % ASKERS };

		if (bpf_map_delete_elem(NC_MAP_FD(datapath, nack_table), &key) ||
		    (!key.child && bpf_map_delete_elem(NC_MAP_FD(datapath, nack_upstream), &key)))
			err(1, "a NACK has left no row");
	}
}

static uint64_t count_nacks(struct rig *rig)
{
	struct nc_counters count;

	nc_datapath_counters(&rig->node->datapath, &count);
	return count.nack_aggregated + count.nack_forwarded;
}

static void start_least_nack(struct rig *rig)
{
	struct nc_gumsid gumsid = rig_gumsid(0);

	if (bpf_map_update_elem(bpf_map__fd(rig->baseline->maps.bitmaps), &gumsid, &(uint64_t){ 0 },
				0))
		err(1, "cannot add the group");
	rig_attach("port0", rig->baseline->progs.least_nack);
}

static void start_repairs(struct rig *rig)
{
	start_askers(rig);
	while (rig->sent < HELD_CHUNKS * NC_CHUNK_PACKETS)
		rig_send_data(rig);
}

/* Each NACK is for 8 packets of a chunk in the cache. */
static void step_repairs(struct rig *rig)
{
	for (int i = 0; i < BATCH; i++)
		push_nack(rig, rig->sent % HELD_CHUNKS,
			  0x0101010101010101ULL << rig->sent / HELD_CHUNKS % 8);
	nc_xsk_flush(rig->source);
	event_base_loop(rig->node->events, EVLOOP_NONBLOCK | EVLOOP_ONCE);
}

static void start_transmit(struct rig *rig)
{
	rig_attach("port0", rig->baseline->progs.sink);
}

static void step_transmit(struct rig *rig)
{
	for (int i = 0; i < 8 * BATCH && nc_xsk_next_frame(rig->source); i++)
		nc_xsk_push(rig->source, rig->frame_bytes);
	nc_xsk_flush(rig->source);
}

const struct subject subjects[] = {
	{ "bare broadcast", start_bare, rig_send_data, count_sunk, NULL },
	{ "bridge", start_bridge, rig_send_data, count_sunk, NULL },
	{ "relay", start_relay, step_relay, count_sunk, NULL },
	{ "node without cache", start_uncached, rig_send_data, count_sunk, NULL },
	{ "node with cache", start_cached, rig_send_data, count_sunk, NULL },
	{ "minimal program", start_least_nack, step_nacks, count_sunk, NULL },
	{ "NACK table", start_askers, step_nacks, count_nacks, NULL },
	{ "NACK table with repairs", start_askers, step_nacks, count_nacks, answer_nacks },
	{ "bare transmit", start_transmit, step_transmit, count_sunk, NULL },
	{ "repairs", start_repairs, step_repairs, count_sunk, NULL },
	{},
};
