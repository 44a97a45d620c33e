/* Text that came from users or the network, made safe to show. */
#ifndef NC_UTIL_TEXT_H
#define NC_UTIL_TEXT_H

#include <stdio.h>

#include "util/base.h"
#include "util/error.h"

/*
 * Copies @text to @out as valid UTF-8 that a terminal will not obey: control characters and
 * stray bytes become \xNN. Cuts the text to fit @size, and returns @out.
 */
char *nc_printable(char *out, size_t size, const char *text);

/* The same to @out, at any length. */
void nc_print_text(FILE *out, const char *text);

/* Fails if @text has a character that shows as a space, or not at all, and is not ASCII's. */
int nc_check_spaces(const char *text, struct nc_error *error);

struct nc_word {
	char text[1024];
};

/* As one word of a shell's command, cut to fit. */
struct nc_word nc_quoted(const char *text);

#endif
