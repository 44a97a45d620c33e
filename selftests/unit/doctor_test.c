/* What the doctor says of NICs that a lab cannot have. net/doctor_test.sh has the rest. */
#include <string.h>

#include "cli/doctor/nic.h"
#include "unit/suite.h"
#include "util/text.h"

/* Whether the one thing wrong with @nic has this cure; or, for NULL, that nothing is. */
static bool is_cured_by(struct nc_nic nic, const char *driver, const char *cure)
{
	struct nc_findings findings = { .list = json_array(), .is_node = true };
	unsigned int faults = 0, cures = 0;
	const json_t *finding;
	size_t i;

	nic.name = nic.name ?: "eth0";
	nic.interface.mtu = nic.interface.mtu ?: 1500;
	nic.interface.most_native_mtu = nc_driver_native_mtu(driver);
	snprintf(nic.interface.driver, sizeof(nic.interface.driver), "%s", driver);
	nc_check_nic(&findings, &nic);
	json_array_foreach(findings.list, i, finding) {
		const char *fix = json_string_value(json_object_get(finding, "fix"));

		faults += strcmp(json_string_value(json_object_get(finding, "level")), "ok") != 0;
		cures += fix && cure && !strcmp(fix, cure);
	}
	json_decref(findings.list);
	return faults == !!cure && cures == faults;
}

TEST(a_cloud_nic_needs_half_its_queues_spare)
{
	struct nc_nic nic = { .interface = { .queues = 8, .most_queues = 8 } };

	CU_ASSERT(is_cured_by(nic, "ena", "ethtool -L eth0 combined 4"));
	CU_ASSERT(is_cured_by(nic, "virtio_net", NULL));
	CU_ASSERT(is_cured_by(nic, "gve", "ethtool -L eth0 rx 4 tx 4"));
	CU_ASSERT(is_cured_by(nic, "mlx5_core", NULL));
	nic.interface.queues = 4;
	CU_ASSERT(is_cured_by(nic, "ena", NULL));
}

TEST(each_driver_has_its_own_largest_mtu)
{
	struct nc_nic nic = { .interface.mtu = 3498 };

	CU_ASSERT(is_cured_by(nic, "ena", NULL));
	CU_ASSERT(is_cured_by(nic, "virtio_net", NULL));
	CU_ASSERT(is_cured_by(nic, "ice", "ip link set eth0 mtu 3046"));
	CU_ASSERT(is_cured_by(nic, "i40e", "ip link set eth0 mtu 3046"));
	CU_ASSERT(is_cured_by(nic, "ixgbe", "ip link set eth0 mtu 3046"));
	CU_ASSERT(is_cured_by(nic, "gve", "ip link set eth0 mtu 2032"));
	nic.interface.mtu = 9001;
	CU_ASSERT(is_cured_by(nic, "ena", "ip link set eth0 mtu 3498"));
}

TEST(lro_must_be_off_where_the_driver_says_so)
{
	struct nc_nic nic = { .lro = true };

	CU_ASSERT(is_cured_by(nic, "gve", "ethtool -K eth0 lro off"));
	CU_ASSERT(is_cured_by(nic, "hv_netvsc", "ethtool -K eth0 lro off"));
	CU_ASSERT(is_cured_by((struct nc_nic){}, "hv_netvsc", NULL));
}

TEST(a_real_nic_keeps_its_checksum_offload)
{
	CU_ASSERT(is_cured_by((struct nc_nic){ .checksum_offload = true }, "ice", NULL));
}

TEST(a_vlan_on_a_port_is_named_and_a_name_stays_one_word)
{
	CU_ASSERT(is_cured_by((struct nc_nic){ .name = "a;b'c", .vlan = "v10" }, "ice",
			      "ethtool -K 'a;b'\\''c' rxvlan off"));
}
