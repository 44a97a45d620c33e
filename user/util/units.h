/*
 * Quantities as users write them. Units may be in any letter case and may follow a space.
 * Each parser returns false unless the whole text is a valid, non-negative quantity.
 */
#ifndef NC_UTIL_UNITS_H
#define NC_UTIL_UNITS_H

#include "util/base.h"

bool nc_parse_count(const char *text, uint64_t *count);
bool nc_parse_real(const char *text, double *value);
bool nc_parse_fraction(const char *text, double *fraction); /* 5% or 0.05, at most 1 */
bool nc_parse_rate(const char *text, uint64_t *bits_per_s); /* 500mbit; the unit is required */
bool nc_parse_size(const char *text, uint64_t *bytes);	    /* 64MiB, 64M, 10MB, 4096 */

/* 10ms, 1.5s, 2min. A bare number counts @bare_ns each, or is refused (but for 0) if that is 0. */
bool nc_parse_duration(const char *text, uint64_t bare_ns, uint64_t *ns);

/* These return their text by value, so that a call can be a printf argument. */
struct nc_quantity {
	char text[24];
};

/* To 15 digits or 15 places, and never with an exponent, so that the parsers read it back. */
struct nc_quantity nc_format_real(double value);
struct nc_quantity nc_format_size(uint64_t bytes);
struct nc_quantity nc_format_rate(double bits_per_s);
struct nc_quantity nc_format_date(int64_t seconds); /* since 1970; in local time, to the minute */

/* The ending of a noun that follows @count. */
static inline const char *nc_plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

#endif
