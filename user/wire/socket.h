/* A UDP socket as every Nearcast program wants it. */
#ifndef NC_WIRE_SOCKET_H
#define NC_WIRE_SOCKET_H

#include "wire/address.h"

/* It does not block, never fragments, and sends with NC_TTL. Returns -1 and sets errno on failure.
 */
int nc_socket_open(int family);

/* Returns whether the option was taken. */
bool nc_socket_set(int fd, int level, int option, int value);

/* Goes past the system's limits if the process may. Returns the receive buffer's size. */
size_t nc_socket_grow_buffers(int fd, int bytes);

#endif
