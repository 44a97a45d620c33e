#include "bench/rig/rig.h"

#include <bpf/bpf.h>
#include <err.h>
#include <net/if.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/mount.h>
#include <linux/if_link.h>

#include "node/tree/mnft.h"

void rig_ip(const char *format, ...)
{
	FILE *ip = popen("PATH=$PATH:/usr/sbin:/sbin ip -batch -", "w");
	va_list args;

	if (!ip)
		err(1, "cannot run ip");
	va_start(args, format);
	vfprintf(ip, format, args);
	va_end(args);
	if (pclose(ip))
		errx(1, "ip failed on: %s", format);
}

void rig_attach(const char *interface, const struct bpf_program *program)
{
	if (bpf_xdp_attach(if_nametoindex(interface), bpf_program__fd(program), XDP_FLAGS_DRV_MODE,
			   NULL))
		err(1, "cannot attach to %s", interface);
}

struct nc_neighbour rig_peer(uint32_t number, uint32_t place)
{
	return (struct nc_neighbour){
		.ip = nc_ip_from_v4(htonl(0x0a000002 | number << 8)),
		.local_ip = nc_ip_from_v4(htonl(0x0a000001 | number << 8)),
		.ifindex = 100 + number,
		.token = 1,
		.udp_port = htons(4000 + place),
		.local_udp_port = htons(NC_PORT),
		.macs = { { 2, 0, 0, 0, 2, number }, { 2, 0, 0, 0, 1, number } },
	};
}

struct nc_gumsid rig_gumsid(uint32_t group)
{
	return (struct nc_gumsid){ (group + 1) * 0x9e3779b97f4a7c15ULL, group };
}

void rig_open(struct rig *rig)
{
	struct nc_error error;
	char name[16];
	FILE *ipv6;

	if (unshare(CLONE_NEWNET | CLONE_NEWNS) ||
	    mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
	    mount("bpf", "/sys/fs/bpf", "bpf", 0, NULL))
		err(1, "cannot make namespaces, which needs root");
	ipv6 = fopen("/proc/sys/net/ipv6/conf/default/disable_ipv6", "we");
	if (ipv6) {
		fputc('1', ipv6);
		fclose(ipv6);
	}
	rig->baseline = baseline_bpf__open_and_load();
	if (!rig->baseline)
		errx(1, "cannot load the baselines");
	for (uint32_t i = 0; i <= rig->fanout; i++) {
		rig_ip("link add port%1$u index %2$u address 02:00:00:00:01:%1$02x type veth"
		       " peer name far%1$u index %3$u\n"
		       "link set far%1$u up\nlink set port%1$u up\n",
		       i, 100 + i, 200 + i);
		snprintf(name, sizeof(name), "far%u", i);
		rig_attach(name, rig->baseline->progs.sink);
	}
	if (nc_xsk_open(&rig->source, "far0", 0, 1514, &(bool){ false }, &error))
		errx(1, "%s", error.text);
}

static void add_group(struct rig *rig, uint32_t number)
{
	struct nc_gumsid gumsid = rig_gumsid(number);
	struct nc_group *group = nc_group_add(&rig->node->groups, &gumsid, "bench");

	if (!group)
		errx(1, "no room for group %u", number);
	group->entry.parent = rig_peer(0, 0);
	group->entry.depth = 1;
	group->entry.holdoff_us = 5000;
	group->entry.life_us = 500000;
	for (uint32_t i = 1; i <= rig->fanout; i++) {
		struct nc_child child = { .neighbour = rig_peer(i, 0), .role = NC_ROLE_RECEIVER };

		child.peer.address.ip = child.neighbour.ip;
		if (!nc_mnft_add_child(group, &child))
			errx(1, "no room for a child");
	}
	if (nc_mnft_list(group))
		errx(1, "cannot list group %u", number);
}

void rig_start_node(struct rig *rig, uint32_t cache_chunks)
{
	static struct nc_node node;
	struct nc_config *config = &node.config;
	struct nc_error error;

	rig->node = &node;
	nc_config_defaults(config);
	for (uint32_t i = 0; i <= rig->fanout; i++)
		snprintf(config->interfaces.names[config->interfaces.count++], NC_IFNAME_BYTES,
			 "port%u", i);
	config->mode = NC_MODE_NATIVE;
	config->store_bytes = config->cache_bytes = 0;
	config->cache_chunks = cache_chunks;
	config->max_groups = MAX(config->max_groups, rig->groups);
	config->max_children = MAX(config->max_children, rig->groups * rig->fanout);
	config->repair_bits_per_s = UINT64_MAX;
	if (nc_node_open(&node, &(struct nc_keyring){}, &error))
		errx(1, "%s", error.text);
	node.datapath.state->daemon_alive_until_ns = NC_NEVER;
	for (uint32_t number = 0; number < rig->groups; number++)
		add_group(rig, number);
	nc_quotas_reallocate(&node.quotas);
}

void rig_push(struct rig *rig, const struct nc_neighbour *peer, struct nc_datagram *datagram)
{
	struct nc_neighbour node = {
		.ip = peer->local_ip,
		.local_ip = peer->ip,
		.token = peer->token,
		.udp_port = peer->local_udp_port,
		.local_udp_port = peer->udp_port,
	};
	void *frame = nc_xsk_next_frame(rig->source);

	if (!frame)
		errx(1, "the generator has stalled");
	memcpy(node.macs.next_hop, peer->macs.local, ETH_ALEN);
	memcpy(node.macs.local, peer->macs.next_hop, ETH_ALEN);
	nc_frame_write(frame, true, &node, datagram);
	nc_xsk_push(rig->source, NC_HEADERS_IPV4 + datagram->payload_bytes);
}

void rig_send_data(struct rig *rig)
{
	struct nc_datagram datagram = { nc_header(NC_ODATA, NULL),
					rig->frame_bytes - NC_HEADERS_IPV4, 0 };
	struct nc_neighbour parent = rig_peer(0, 0);

	datagram.hdr.transfer = htobe64(1);
	datagram.hdr.count = datagram.hdr.chunk_packets = NC_CHUNK_PACKETS;
	for (int i = 0; i < BATCH; i++, rig->sent++) {
		uint64_t turn = rig->sent / rig->run;
		uint64_t packet = turn / rig->groups * rig->run + rig->sent % rig->run;

		datagram.hdr.gumsid = rig_gumsid(turn % rig->groups);
		datagram.hdr.chunk = htobe64(packet / NC_CHUNK_PACKETS);
		datagram.hdr.index = packet % NC_CHUNK_PACKETS;
		rig_push(rig, &parent, &datagram);
	}
	nc_xsk_flush(rig->source);
}
