/* Text that came from users or the network, made safe to show. */
#ifndef NC_UTIL_TEXT_H
#define NC_UTIL_TEXT_H

#include "util/base.h"

/*
 * Copies @text to @out as valid UTF-8 that a terminal will not obey: control characters and
 * stray bytes become \xNN. Cuts the text to fit @size, and returns @out.
 */
char *nc_printable(char *out, size_t size, const char *text);

#endif
