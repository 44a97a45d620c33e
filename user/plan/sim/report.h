/* A simulation's results, as a table or as JSON. */
#ifndef NC_PLAN_SIM_REPORT_H
#define NC_PLAN_SIM_REPORT_H

#include "plan/sim/metrics.h"
#include "plan/sim/network.h"

/* Both take over @setup, an object of strings and whole numbers that says what was simulated. */
void nc_report_table(const struct nc_results *results, json_t *setup);
void nc_report_json(const struct nc_results *results, json_t *setup,
		    const struct nc_network *network);

#endif
