/* What a node needs of its host, which `nearcast doctor` checks before one starts. */
#ifndef NC_SETUP_NEEDS_H
#define NC_SETUP_NEEDS_H

#include "util/base.h"

/* The most memory that one AF_XDP socket locks, unless it is zero-copy. */
#define NC_XSK_LOCKED_BYTES (5 << 20)

/* Whether @path, or the nearest folder above it that exists, is on a bpffs. */
bool nc_pins_can_be_at(const char *path);

#endif
