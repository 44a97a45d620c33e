#include "cli/doctor/nic.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <string.h>
#include <unistd.h>
#include <linux/ethtool.h>

#include "util/text.h"

#define LEAST_MTU 1280

static uint32_t read_feature(const char *name, uint32_t command)
{
	struct ethtool_value value = { .cmd = command };

	return nc_ethtool(name, &value) ? value.data : 0;
}

/* Only root may ask a program's name. */
static void read_program(struct nc_nic *nic)
{
	LIBBPF_OPTS(bpf_xdp_query_opts, found);
	struct bpf_prog_info info = {};
	int fd;

	bpf_xdp_query(nic->interface.ifindex, 0, &found);
	nic->native_program = found.drv_prog_id;
	nic->program_id = found.drv_prog_id ?: found.skb_prog_id ?: found.hw_prog_id;
	fd = nic->program_id ? bpf_prog_get_fd_by_id(nic->program_id) : -1;
	if (fd < 0)
		return;
	nic->foreign_program = !bpf_obj_get_info_by_fd(fd, &info, &(uint32_t){ sizeof(info) }) &&
			       strncmp(info.name, "nearcast_ingr", 13) != 0;
	close(fd);
}

static void read_vlan(struct nc_nic *nic)
{
	char line[128], upper[NC_IFNAME_BYTES], lower[NC_IFNAME_BYTES];
	FILE *file = fopen("/proc/net/vlan/config", "re");

	while (file && fgets(line, sizeof(line), file)) {
		if (sscanf(line, "%15[^ |] | %*s | %15s", upper, lower) == 2 &&
		    !strcmp(lower, nic->name))
			memcpy(nic->vlan, upper, sizeof(upper));
	}
	if (file)
		fclose(file);
}

int nc_nic_read(struct nc_nic *nic, struct nc_error *error)
{
	int err = nc_interface_read(&nic->interface, nic->name, error);

	if (err)
		return err;
	nic->gro = read_feature(nic->name, ETHTOOL_GGRO);
	nic->checksum_offload = read_feature(nic->name, ETHTOOL_GTXCSUM);
	nic->lro = read_feature(nic->name, ETHTOOL_GFLAGS) & ETH_FLAG_LRO;
	read_program(nic);
	read_vlan(nic);
	return 0;
}

static bool has_driver(const struct nc_nic *nic, const char *driver)
{
	return !strcmp(nic->interface.driver, driver);
}

/* A finding has @level on a node. On any other host it is only a note. */
static enum nc_level for_node(const struct nc_findings *findings, enum nc_level level)
{
	return findings->is_node ? level : NC_LEVEL_NOTE;
}

static void check_mtu(struct nc_findings *findings, const struct nc_nic *nic, const char *word)
{
	uint32_t mtu = nic->interface.mtu, most = nic->interface.most_native_mtu;

	if (mtu > most) {
		nc_found(findings, "mtu", for_node(findings, NC_LEVEL_WARNING),
			 "%s: MTU %u is too large for a node's native XDP", nic->name, mtu);
		nc_fix(findings, "ip link set %s mtu %u", word, most);
	} else if (mtu < LEAST_MTU) {
		nc_found(findings, "mtu", NC_LEVEL_PROBLEM,
			 "%s: MTU %u is too small for control messages", nic->name, mtu);
		nc_fix(findings, "ip link set %s mtu 1500", word);
	} else {
		nc_found(findings, "mtu", NC_LEVEL_OK, "%s: %u", nic->name, mtu);
	}
}

static void check_offloads(struct nc_findings *findings, const struct nc_nic *nic, const char *word)
{
	bool veth = has_driver(nic, "veth"), deaf = veth && !nic->gro && !nic->native_program;

	if (nic->without_xdp) {
		nc_found(findings, "offloads", NC_LEVEL_OK, "%s: any suit generic mode%s",
			 nic->name,
			 veth && !nic->checksum_offload
				 ? ", though with checksum offload batches would leave whole"
				 : "");
		return;
	}
	if (deaf) {
		nc_found(findings, "offloads",
			 findings->is_node ? NC_LEVEL_WARNING : NC_LEVEL_PROBLEM,
			 "%s: a veth without GRO drops what XDP sends it, in silence", nic->name);
		nc_fix(findings, "ethtool -K %s gro on", word);
	}
	if (nic->lro && (has_driver(nic, "gve") || has_driver(nic, "hv_netvsc"))) {
		nc_found(findings, "offloads", for_node(findings, NC_LEVEL_WARNING),
			 "%s: %s refuses native XDP while LRO is on", nic->name,
			 nic->interface.driver);
		nc_fix(findings, "ethtool -K %s lro off", word);
	} else if (veth && nic->checksum_offload) {
		nc_found(
			findings, "offloads", NC_LEVEL_WARNING,
			"%s: a veth with checksum offload leaves the sums to the next node, which is slow",
			nic->name);
		nc_fix(findings, "ethtool -K %s tx off", word);
	} else if (!deaf) {
		nc_found(findings, "offloads", NC_LEVEL_OK, "%s: they suit XDP", nic->name);
	}
}

static void check_program(struct nc_findings *findings, const struct nc_nic *nic, const char *word)
{
	if (nic->foreign_program) {
		nc_found(
			findings, "programs", for_node(findings, NC_LEVEL_PROBLEM),
			"%s: another XDP program (ID %u) is attached, which a node will not replace; `bpftool link` shows its holder, if it has one",
			nic->name, nic->program_id);
		nc_fix(findings, "ip link set %s %s off", word,
		       nic->native_program ? "xdpdrv" : "xdpgeneric");
	} else if (nic->program_id && !nic->served) {
		nc_found(
			findings, "programs", NC_LEVEL_NOTE,
			"%s: XDP program %u is attached; run as root, this shows any but Nearcast's",
			nic->name, nic->program_id);
	} else {
		nc_found(findings, "programs", NC_LEVEL_OK, "%s: no other XDP program", nic->name);
	}
}

static void check_mode(struct nc_findings *findings, const struct nc_nic *nic, const char *word)
{
	const struct nc_interface *interface = &nic->interface;
	enum nc_level level = for_node(findings, NC_LEVEL_WARNING);

	if (nic->without_xdp && interface->passes_batches) {
		nc_found(findings, "mode", NC_LEVEL_OK,
			 "%s: generic mode, which copies batches whole", nic->name);
	} else if ((has_driver(nic, "ena") || has_driver(nic, "gve")) && !nic->native_program &&
		   interface->queues > MAX(interface->most_queues / 2, 1)) {
		nc_found(findings, "mode", level,
			 "%s: %s needs spare queues for native XDP, and %u of %u are in use",
			 nic->name, interface->driver, interface->queues, interface->most_queues);
		if (has_driver(nic, "gve"))
			nc_fix(findings, "ethtool -L %1$s rx %2$u tx %2$u", word,
			       interface->most_queues / 2);
		else
			nc_fix(findings, "ethtool -L %s combined %u", word,
			       interface->most_queues / 2);
	} else if (has_driver(nic, "bridge") || has_driver(nic, "macvlan") ||
		   has_driver(nic, "802.1Q VLAN Support")) {
		nc_found(
			findings, "mode", level,
			"%s: its kind of interface has only generic mode, which is slower for single packets; give a node a NIC or a veth",
			nic->name);
	} else if (nic->generic) {
		nc_found(
			findings, "mode", level,
			"%s: the node runs in generic mode, which is slower for single packets; unless `mode` asks for that, its log says why",
			nic->name);
		nc_fix(findings, "journalctl -u nearcastd -g generic");
	} else {
		nc_found(findings, "mode", NC_LEVEL_OK, "%s: %s", nic->name,
			 nic->served ? "native XDP" : "nothing is known to stop native XDP");
	}
}

void nc_check_nic(struct nc_findings *findings, const struct nc_nic *nic)
{
	struct nc_word word = nc_quoted(nic->name);

	check_mtu(findings, nic, word.text);
	check_offloads(findings, nic, word.text);
	check_program(findings, nic, word.text);
	check_mode(findings, nic, word.text);
	if (nic->served && nic->repair_sockets < nic->served_queues) {
		nc_found(
			findings, "queues", NC_LEVEL_WARNING,
			"%s: AF_XDP is on %u of %u queues, and NACKs on the others miss the cache; see the node's log",
			nic->name, nic->repair_sockets, nic->served_queues);
		nc_fix(findings, "journalctl -u nearcastd -g AF_XDP");
	}
	if (*nic->vlan) {
		nc_found(
			findings, "vlan", for_node(findings, NC_LEVEL_WARNING),
			"%s: XDP there cannot serve hosts on %s, whose tags the NIC strips; they need that in `interfaces` instead",
			nic->name, nic->vlan);
		nc_fix(findings, "ethtool -K %s rxvlan off", word.text);
	}
}
