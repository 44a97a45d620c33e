/* What the kernel says of a network interface. */
#ifndef NC_SETUP_INTERFACE_H
#define NC_SETUP_INTERFACE_H

#include <ifaddrs.h>

#include "setup/config.h"

#define NC_MAX_MEMBERS 8

/* A device that an interface passes its native program on to: a bond's slave, or Azure's VF. */
struct nc_interface_member {
	uint32_t ifindex;
	uint32_t queues;
	char name[NC_IFNAME_BYTES];
};

struct nc_interface {
	uint32_t ifindex;
	uint32_t mtu;
	uint32_t queues;
	uint64_t bits_per_s; /* its link speed, or 0 */
	bool has_speed;	     /* its driver tells one while the link is up */
	uint32_t most_queues;
	uint32_t most_native_mtu;
	bool passes_batches; /* a veth with its offloads on, where tc is faster than XDP */
	bool needs_headroom; /* before each frame that XDP sends it */
	char driver[32];
	uint8_t mac[ETH_ALEN];
	uint32_t member_count;
	struct nc_interface_member members[NC_MAX_MEMBERS];
};

/* The largest MTU at which a driver is known, or else assumed, to take native XDP. */
uint32_t nc_driver_native_mtu(const char *driver);

/* Fails for one that does not exist or is not Ethernet. */
int nc_interface_read(struct nc_interface *interface, const char *name, struct nc_error *error);

/* Whether a node starts in generic mode, with no try at native XDP. */
bool nc_prefers_generic(const struct nc_config *config);

/* The frames that it could not send, as at a full ring. @links is from getifaddrs(), or NULL. */
uint32_t nc_interface_transmit_drops(const struct ifaddrs *links, const char *name);

/* Runs one ETHTOOL_* command. Failure sets errno. */
bool nc_ethtool(const char *name, void *command);

#endif
