/* The hosts that a sender has been told to wait for, and which of them have come. */
#ifndef NC_TRANSPORT_SEND_EXPECTED_HOSTS_H
#define NC_TRANSPORT_SEND_EXPECTED_HOSTS_H

#include "transport/call.h"

struct nc_expected_host {
	const char *name; /* the caller's */
	bool came;
};

/* Starts as zeros. */
struct nc_expected_hosts {
	struct nc_expected_host *hosts; /* in order, and each once, whatever its letter case */
	size_t count, came;
};

int nc_expected_hosts_open(struct nc_expected_hosts *expected, struct nc_call *call);
void nc_expected_hosts_free(struct nc_expected_hosts *expected);

/* To count afresh: forget all, and then mark each receiver's name, expected or not. */
void nc_expected_hosts_forget(struct nc_expected_hosts *expected);
void nc_expected_hosts_mark(struct nc_expected_hosts *expected, const char *name);

struct nc_host_names {
	char text[400];
};

/* The first few that have not come, for a message. */
struct nc_host_names nc_expected_hosts_name_missing(const struct nc_expected_hosts *expected);

#endif
