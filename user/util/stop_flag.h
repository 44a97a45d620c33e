/* A request to stop, which a signal handler or another thread makes. */
#ifndef NC_UTIL_STOP_FLAG_H
#define NC_UTIL_STOP_FLAG_H

#include <signal.h>
#include <stdbool.h>

static inline void nc_stop_flag_set(volatile sig_atomic_t *flag)
{
	__atomic_store_n(flag, 1, __ATOMIC_RELAXED);
}

/* False for NULL, which stands for work that cannot be stopped. */
static inline bool nc_stop_flag_is_set(const volatile sig_atomic_t *flag)
{
	return flag && __atomic_load_n(flag, __ATOMIC_RELAXED);
}

#endif
