/* The daemon's log, on standard error. Names from the network are escaped. */
#ifndef NC_NODE_LOG_H
#define NC_NODE_LOG_H

/* Writes one line. Past a burst, lines are dropped and counted, so that a flood cannot fill a disk.
 */
void nc_log(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
