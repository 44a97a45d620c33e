#include "crypto/random.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>

uint64_t nc_random_id(void)
{
	uint64_t id = 0;

	/* Both halves are non-zero, so that either serves as a 32-bit ID. */
	while (!(uint32_t)id || !(id >> 32)) {
		if (getrandom(&id, sizeof(id), 0) < 0 && errno != EINTR)
			abort();
	}
	return id;
}
