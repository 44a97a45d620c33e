/* The popularity, preference and sensitivity of HCSAS's full forms, from a CSV file. */
#ifndef NC_PLAN_FACTORS_H
#define NC_PLAN_FACTORS_H

#include "plan/topology.h"

/* About a source's domain, about a user's paths to all sources, or about its paths to one. */
struct nc_factor {
	uint32_t source, user; /* or NC_NONE */
	double liking, sensitivity;
	unsigned long line;
};

/* All zeros is a table with no rows. The owner frees @rows. */
struct nc_factors {
	struct nc_factor *rows;
	size_t count, room;
};

int nc_factors_read(struct nc_factors *factors, const struct nc_topology *topology,
		    const char *path, struct nc_error *error);

/* For a domain, @user is NC_NONE. Both factors are 1 where no row applies. */
const struct nc_factor *nc_factors_find(const struct nc_factors *factors, uint32_t source,
					uint32_t user);

#endif
