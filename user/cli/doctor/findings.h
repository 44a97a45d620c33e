/* What `nearcast doctor` has found. */
#ifndef NC_CLI_DOCTOR_FINDINGS_H
#define NC_CLI_DOCTOR_FINDINGS_H

#include <jansson.h>

#include "util/base.h"

enum nc_level {
	NC_LEVEL_OK,
	NC_LEVEL_NOTE,	  /* it would matter if this host were to start a node */
	NC_LEVEL_WARNING, /* it works, but slowly or unsafely */
	NC_LEVEL_PROBLEM,
};

struct nc_findings {
	json_t *list; /* of objects with check, level, message and fix */
	bool is_node; /* this host runs one, or is to */
	bool running; /* and it answers */
	unsigned int problems;
};

void nc_found(struct nc_findings *findings, const char *check, enum nc_level level,
	      const char *format, ...) __attribute__((format(printf, 4, 5)));

/* Gives the last finding the command that mends it. */
void nc_fix(struct nc_findings *findings, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/* The level of what would stop a daemon from starting here. */
enum nc_level nc_level_for_start(const struct nc_findings *findings);

#endif
