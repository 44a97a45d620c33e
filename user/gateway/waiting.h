/* Waits of a bounded time on a condition variable. */
#ifndef NC_GATEWAY_WAITING_H
#define NC_GATEWAY_WAITING_H

#include <pthread.h>

#include "util/base.h"

/* Returns false once nc_now_ns() has reached @until_ns. */
static inline bool nc_wait_until(pthread_cond_t *changed, pthread_mutex_t *lock, uint64_t until_ns)
{
	struct timespec until = { .tv_sec = until_ns / NC_SEC, .tv_nsec = until_ns % NC_SEC };

	return !pthread_cond_clockwait(changed, lock, CLOCK_MONOTONIC, &until);
}

#endif
