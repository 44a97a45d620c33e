#include "bpf/fixture.h"

#include <unistd.h>

#include "node/datapath/attach.h"
#include "node/datapath/fanout.h"

struct setup setup;
struct nc_datapath datapath;

static struct nc_fanouts fanouts;
uint32_t fanout_of[GROUPS];
static enum child_kind kinds[GROUPS][PEERS];
static int links[PORTS], attached;

#define UPDATE(map, key, value) \
	REQUIRE(!bpf_map_update_elem(NC_MAP_FD(&datapath, map), key, value, 0))

void fixture_reset(bool ipv6, bool generic)
{
	for (; attached; attached--) {
		nc_detach(ports[attached - 1].ifindex, NC_PORT, links[attached - 1]);
		if (links[attached - 1] >= 0)
			close(links[attached - 1]);
	}
	nc_fanouts_close(&fanouts);
	nc_datapath_close(&datapath);
	network_prepare();
	memset(fanout_of, 0, sizeof(fanout_of));
	memset(kinds, 0, sizeof(kinds));
	for (int peer = 0; peer < PEERS; peer++)
		uses_ipv6[peer] = ipv6;
	setup = (struct setup){ .mtu = 1500, .generic = generic, .ipv6 = ipv6 };
	nc_config_defaults(&setup.config);
	setup.config.interfaces.count = PORTS;
	setup.config.ask_gaps = false;
	setup.config.cache_chunks = SLOTS;
	setup.config.max_groups = GROUP_NUMBER(GROUPS);
	setup.config.max_children = 1024;
	setup.config.max_nack_entries = 4096;
}

static struct nc_neighbour routed(int peer)
{
	struct nc_neighbour neighbour = neighbour_of(peer);

	neighbour.ifindex = ports[PEER_PORT(peer)].ifindex;
	return neighbour;
}

static void write_group(int group)
{
	struct nc_gumsid gumsid = gumsid_of(group);
	struct nc_mnft_entry entry = {
		.parent = routed(PARENT),
		.group = GROUP_NUMBER(group),
		.holdoff_us = HOLDOFF_NS / NC_US,
		.life_us = T_LIFE_NS / NC_US,
		.id_at_parent = PEER_ID(PARENT),
		.first_child = NC_NO_CHILD,
		.depth = 2,
		.height = 4,
	};
	struct nc_spread spread = {};

	for (int peer = PEERS - 1; peer; peer--) {
		struct nc_child_key key = { entry.group, PEER_ID(peer) };
		struct nc_mnft_child child = {
			.neighbour = routed(peer),
			.next_child = entry.first_child,
			.repairs_only = kinds[group][peer] == REPAIRS_ONLY,
		};

		if (kinds[group][peer] == ABSENT)
			continue;
		REQUIRE(!NC_WRITE_ROW(&datapath, mnft_children, &key, &child));
		entry.first_child = key.child;
		entry.children++;
		entry.child_ports[0] |= 1 << PEER_PORT(peer);
		if (!nc_ip_is_v4(&child.neighbour.ip))
			entry.flags |= NC_GROUP_HAS_IPV6_CHILD;
		if (!spread.ports[PEER_PORT(peer)].copies)
			nc_spread_set(&spread, PEER_PORT(peer), child.neighbour.ifindex,
				      key.child % NC_PORT_CHILDREN + 1);
	}
	REQUIRE(!nc_fanout_choose(&fanouts, &datapath, &fanout_of[group], &spread));
	entry.fanout = fanout_of[group];
	UPDATE(mnft, &gumsid, &entry);
}

void fixture_set_child(int group, int peer, enum child_kind kind)
{
	struct nc_child_key key = { GROUP_NUMBER(group), PEER_ID(peer) };

	kinds[group][peer] = kind;
	uses_ipv6[peer] = setup.ipv6 != (kind == OTHER_FAMILY);
	NC_DELETE_ROW(&datapath, mnft_children, &key);
	write_group(group);
}

static void write_port(uint32_t number)
{
	const struct test_port *port = &ports[number];
	struct bpf_devmap_val device = { port->ifindex, { NC_PROGRAM_FD(&datapath, egress) } };
	struct nc_port entry = {
		.number = number,
		.ipv4 = port_ip(number, false),
		.ipv6 = port_ip(number, true),
	};
	uint32_t queue = number * NC_MAX_QUEUES;
	int socket = nc_xsk_fd(port->xsk);

	memcpy(entry.mac, neighbour_of(PEER(number, 0)).macs.local, sizeof(entry.mac));
	/* The last port stands for one whose hint is another's. */
	if (number == PORTS - 1)
		UPDATE(port_hints, &(uint32_t){ port->ifindex % NC_PORT_HINTS },
		       (&(struct nc_port_hint){ port->ifindex + NC_PORT_HINTS, 0 }));
	REQUIRE(!nc_datapath_set_port(&datapath, port->ifindex, &entry));
	UPDATE(port_devices, &port->ifindex, &device);
	UPDATE(local_ips, &entry.ipv4, &number);
	UPDATE(local_ips, &entry.ipv6, &number);
	UPDATE(repair_sockets, &queue, &socket);
}

static void fail_with(const struct nc_error *error)
{
	CU_assertImplementation(false, __LINE__, error->text, __FILE__, "", true);
}

void fixture_start(const int *children)
{
	struct nc_port_survey survey = { setup.mtu, setup.rated, setup.generic, NULL };
	struct nc_error error;

	if (nc_datapath_load(&datapath, &setup.config, &survey, &error))
		fail_with(&error);
	nc_datapath_set_repair_rate(&datapath, setup.config.repair_bits_per_s);
	datapath.state->daemon_alive_until_ns = NC_NEVER;
	uses_ipv6[PARENT] = setup.ipv6 != setup.parent_of_other_family;
	for (int i = 0; i < PORTS; i++)
		write_port(i);
	for (int group = 0; group < GROUPS; group++) {
		for (const int *peer = children; *peer; peer++)
			kinds[group][*peer] = ORDINARY;
		write_group(group);
		nc_datapath_set_quota(&datapath, GROUP_NUMBER(group), MIN(QUOTA, datapath.slots));
	}
}

void fixture_attach(void)
{
	struct nc_error error;

	if (!attached && setup.generic && nc_attach_splitter(&datapath, &error))
		fail_with(&error);
	for (; attached < PORTS; attached++) {
		const struct test_port *port = &ports[attached];

		if (nc_attach(&datapath, port->name,
			      &(struct nc_interface){ .ifindex = port->ifindex }, &links[attached],
			      &error))
			fail_with(&error);
	}
}

/* A row of nack_table is the start of one of nack_upstream. */
static void age_table(int map, uint64_t ns)
{
	struct nc_chunk_key keys[64];
	size_t count = 0;

	/* An update moves a row, so the keys are listed first. */
	while (!bpf_map_get_next_key(map, count ? &keys[count - 1] : NULL, &keys[count]))
		REQUIRE(++count < ARRAY_SIZE(keys));
	while (count--) {
		struct nc_nack_upstream row = {};

		REQUIRE(!bpf_map_lookup_elem(map, &keys[count], &row));
		row.expires_ns -= MIN(ns, row.expires_ns);
		row.asked_ns -= MIN(ns, row.asked_ns);
		REQUIRE(!bpf_map_update_elem(map, &keys[count], &row, BPF_EXIST));
	}
}

void fixture_age(uint64_t ns)
{
	age_table(NC_MAP_FD(&datapath, nack_table), ns);
	age_table(NC_MAP_FD(&datapath, nack_upstream), ns);
}

struct nc_chunk_key fixture_key(struct message message, int child_id)
{
	return (struct nc_chunk_key){ message.transfer, message.chunk, GROUP_NUMBER(message.group),
				      child_id };
}

uint32_t fixture_slot(struct message message)
{
	struct nc_chunk_key key = fixture_key(message, 0);
	uint32_t slot;

	return bpf_map_lookup_elem(NC_MAP_FD(&datapath, cache_index), &key, &slot) ? NC_NO_SLOT
										   : slot;
}

int fixture_rows(int map)
{
	struct nc_chunk_key key;
	int rows = 0;

	while (!bpf_map_get_next_key(map, rows ? &key : NULL, &key))
		rows++;
	return rows;
}
