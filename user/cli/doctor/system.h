/* Checks of the kernel, and of what this process may do. */
#ifndef NC_CLI_DOCTOR_SYSTEM_H
#define NC_CLI_DOCTOR_SYSTEM_H

#include "cli/doctor/findings.h"

/* @queues are those of all ports together. */
void nc_check_system(struct nc_findings *findings, const char *pin_dir, uint32_t queues);

#endif
