/* Shows how a transfer ended: to a person on standard error, or as JSON on standard output. */
#ifndef NC_CLI_RESULTS_H
#define NC_CLI_RESULTS_H

#include "cli/command.h"

/* Frees @result, which may be NULL, and returns the exit status. */
int nc_results_show(const struct nc_arguments *arguments, struct nearcast_result *result,
		    bool sending);

#endif
