/* Each returns 0, NC_HELP_SHOWN, -EINVAL for wrong usage or input, or another negative errno. */
#ifndef NC_PLAN_COMMANDS_H
#define NC_PLAN_COMMANDS_H

#include <jansson.h>

#include "util/error.h"

int nc_plan_command(int argc, char **argv, struct nc_error *error);
int nc_sim_command(int argc, char **argv, struct nc_error *error);

/* Prints @object, and releases it. */
void nc_print_json(json_t *object);

#endif
