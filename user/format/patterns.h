/*
 * The patterns of --exclude, which mean what rsync's do. A receiver matches those that a listing
 * brings, so a match never takes longer than the pattern's length times the path's.
 */
#ifndef NC_FORMAT_PATTERNS_H
#define NC_FORMAT_PATTERNS_H

#include "util/base.h"

#define NC_MAX_PATTERN 1023
#define NC_MAX_RULES   16384

/* @pattern has 1 to NC_MAX_PATTERN bytes. @path starts with a top-level name. */
bool nc_pattern_matches(const char *pattern, const char *path, bool directory);

#endif
