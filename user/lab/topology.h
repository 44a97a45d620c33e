/* Turns a topology file into the plain form that scripts/lab reads. */
#ifndef NC_LAB_TOPOLOGY_H
#define NC_LAB_TOPOLOGY_H

#include "util/base.h"
#include "util/error.h"

/*
 * Checks that a lab can be built from the file, and prints the members and then the links, each
 * after its line number. With @bridged, nodes and routers count as switches.
 */
int lab_print_topology(const char *path, bool bridged, struct nc_error *error);

#endif
