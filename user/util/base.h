/* Small things that every part uses. */
#ifndef NC_UTIL_BASE_H
#define NC_UTIL_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h> /* MIN, MAX, howmany, roundup */
#include <time.h>

#define ARRAY_SIZE(array)	      (sizeof(array) / sizeof((array)[0]))
#define CLAMP(value, low, high)	      MIN(MAX(value, low), high)
#define container_of(ptr, type, name) ((type *)((char *)(ptr)-offsetof(type, name)))

#define UNUSED __attribute__((unused))

#define NC_US  1000ULL
#define NC_MS  1000000ULL
#define NC_SEC 1000000000ULL

#define NC_NEVER UINT64_MAX

/* Runs its body with @bit set to the position of each 1 in @mask, lowest first. */
#define nc_for_each_bit(bit, mask)                                                     \
	for (uint64_t rest_ = (mask), bit; rest_ && (bit = __builtin_ctzll(rest_), 1); \
	     rest_ &= rest_ - 1)

/* The clock of bpf_ktime_get_ns(). */
static inline uint64_t nc_now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NC_SEC + now.tv_nsec;
}

/* Since 1970. It may step back. */
static inline uint64_t nc_wall_clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * NC_SEC + now.tv_nsec;
}

#endif
