/* The gateway's messages, a line each on standard error. */
#ifndef NC_GATEWAY_LOG_H
#define NC_GATEWAY_LOG_H

/* Escapes what a terminal would obey. Past a rate, lines are only counted. */
void nc_gateway_log(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
