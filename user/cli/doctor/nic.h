/* Checks of one interface. */
#ifndef NC_CLI_DOCTOR_NIC_H
#define NC_CLI_DOCTOR_NIC_H

#include "cli/doctor/findings.h"
#include "setup/interface.h"

struct nc_nic {
	const char *name;
	struct nc_interface interface;
	bool gro, lro, checksum_offload;
	bool native_program;
	bool foreign_program; /* it is known not to be Nearcast's */
	uint32_t program_id;
	char vlan[NC_IFNAME_BYTES]; /* one that is on top of it */

	/* From its node's status. */
	bool served, generic;
	bool without_xdp; /* that node, or the one that would start here, is in generic mode */
	uint32_t served_queues, repair_sockets;
};

/* @nic is zeroed, but for its name and what the node says. */
int nc_nic_read(struct nc_nic *nic, struct nc_error *error);

void nc_check_nic(struct nc_findings *findings, const struct nc_nic *nic);

#endif
