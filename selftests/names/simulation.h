/* What only the simulated world lets a test do. */
#ifndef NC_SELFTESTS_SIMULATION_H
#define NC_SELFTESTS_SIMULATION_H

#include "names/server/directory_server.h"
#include "names/world.h"

struct network {
	unsigned int loss_percent; /* and as many datagrams come twice */
	bool cut_off[MAX_NODES];
	bool version_1[MAX_NODES]; /* that node's resolver knows no extensions */
	size_t sent_bytes[MAX_NODES][MAX_NODES];
};

extern struct network network;

struct nc_server *server_of(int number);

/* The same on every run. */
uint32_t draw(uint32_t below);

#endif
