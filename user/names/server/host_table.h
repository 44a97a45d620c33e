/*
 * What following hosts have reported, at an embedded resolver. It is handed the time, and does no
 * I/O. When it is full, the host that has been silent longest gives way.
 */
#ifndef NC_NAMES_SERVER_HOST_TABLE_H
#define NC_NAMES_SERVER_HOST_TABLE_H

#include <sys/queue.h>

#include "wire/hosts.h"

/* Starts as zeros. */
struct nc_host_table {
	struct nc_host_row **rows; /* in order of group and name */
	size_t count;
	TAILQ_HEAD(, nc_host_row) by_age;
};

/* Turns a request into its answer. Returns false without memory. */
bool nc_host_table_answer(struct nc_host_table *table, const struct nc_gumsid *group,
			  struct nc_hosts_message *message, uint64_t now_ns);

void nc_host_table_free(struct nc_host_table *table);

#endif
