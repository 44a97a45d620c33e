/* Standard error: messages, and a progress bar if it is a terminal, or else a line about a wait. */
#ifndef NC_CLI_CONSOLE_H
#define NC_CLI_CONSOLE_H

#include "nearcast.h"

/* Both escape what a terminal would obey. nc_say() starts its line with the program's name. */
void nc_say(const char *format, ...) __attribute__((format(printf, 1, 2)));
void nc_say_more(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Sets the options' callbacks, and makes SIGINT and SIGTERM cancel the transfer. */
void nc_console_attach(struct nearcast_options *options, bool sending, bool quiet);

#endif
