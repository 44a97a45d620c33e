/* The file of `send --expect`: a host's name on each line. */
#ifndef NC_CLI_HOSTS_FILE_H
#define NC_CLI_HOSTS_FILE_H

#include "util/base.h"
#include "util/error.h"

/* Starts as zeros. Free it after a failure too. */
struct nc_hosts_file {
	char **names;
	size_t count, room;
};

/* Fails if it names no host. */
int nc_hosts_file_read(struct nc_hosts_file *hosts, const char *path, struct nc_error *error);
void nc_hosts_file_free(struct nc_hosts_file *hosts);

#endif
