/* HOSTS and HOSTS_ACK, by which following hosts tell a group's resolver what they have. */
#ifndef NC_WIRE_HOSTS_H
#define NC_WIRE_HOSTS_H

#include "wire/messages.h"

#define NC_HOST_NAME_BYTES 64
#define NC_LISTED_HOSTS	   3
#define NC_MAX_HOSTS	   65536		    /* at a resolver, of all groups together */
#define NC_HOST_LINGER_NS  (NC_SEC * 7 * 24 * 3600) /* after a host's last report */

struct nc_host_record {
	char name[NC_HOST_NAME_BYTES];
	__be64 version, arrived_ns;
	__be64 silent_ms; /* set by the resolver */
	struct nc_block_id root;
	struct nc_address address; /* set by the host's node */
	char error[NC_REASON_BYTES];
	uint8_t reserved[4];
};

enum nc_hosts_operation {
	NC_HOSTS_REPORT = 1,
	NC_HOSTS_LIST = 2, /* those whose names come after the one given */
};

enum nc_hosts_status {
	NC_HOSTS_DONE = 0,
	NC_HOSTS_PASSED_ON =
		1, /* from a node: its resolver has been asked, and the answer follows */
};

/* A request has one record. */
struct nc_hosts_message {
	uint8_t operation, status, count;
	uint8_t more;	   /* later names exist */
	uint8_t from_node; /* so it is for the resolver, and not to be passed on */
	uint8_t reserved[3];
	struct nc_host_record hosts[NC_LISTED_HOSTS];
};

/* Returns false if the body is malformed. Afterwards its texts end in NUL. */
bool nc_hosts_read(struct nc_hosts_message *hosts, const struct nc_message *message);
void nc_hosts_write(struct nc_message *message, const struct nc_hosts_message *hosts);

#endif
