/* Random numbers from the kernel. */
#ifndef NC_CRYPTO_RANDOM_H
#define NC_CRYPTO_RANDOM_H

#include <stdint.h>

/* Unpredictable, and never 0. */
uint64_t nc_random_id(void);

#endif
