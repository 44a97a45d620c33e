/*
 * What a call's file work, on whichever thread, tells the thread that runs the call: that it is
 * getting on, and what the user should be warned of.
 */
#ifndef NC_UTIL_MONITOR_H
#define NC_UTIL_MONITOR_H

#include "util/base.h"
#include "util/error.h"

/* Each is given at most once in a call, and is raised by one thread only. */
enum nc_warning {
	NC_WARNING_OUTER_LINKS,
	NC_WARNING_SPECIAL_BITS,
	NC_WARNING_ATTRIBUTES,
	NC_WARNING_LEFT_OUT,
	NC_WARNING_NOT_DELETED,
	NC_WARNING_INCOMPLETE,
	NC_WARNING_NO_RESUME,
	NC_WARNING_OVERFLOW,
	NC_WARNING_KINDS,
};

/* Starts as zeros. */
struct nc_monitor {
	_Atomic uint64_t steps;	   /* add one for each piece of work, however small */
	_Atomic uint64_t flush_ns; /* when the flush that is under way began, or 0 */
	_Atomic uint64_t write_ns; /* likewise, a write to the user's descriptor */

	struct {
		_Atomic bool raised;
		bool taken;
		struct nc_error message;
	} warnings[NC_WARNING_KINDS];
};

/* Around a call that waits for storage to take what was written. Leaves errno alone. */
#define nc_monitor_flush(monitor, call)            \
	({                                         \
		int result_;                       \
		(monitor)->flush_ns = nc_now_ns(); \
		result_ = (call);                  \
		(monitor)->flush_ns = 0;           \
		result_;                           \
	})

/* A count that rises for as long as work is being done. */
uint64_t nc_monitor_work(struct nc_monitor *monitor, uint64_t now_ns);

/* Whether the user's descriptor has stopped taking data. */
bool nc_monitor_is_blocked(const struct nc_monitor *monitor, uint64_t now_ns);

/* Does nothing if this @kind has been raised before. */
void nc_warn(struct nc_monitor *monitor, enum nc_warning kind, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Returns a warning that it has not returned before, or NULL. */
const char *nc_monitor_take_warning(struct nc_monitor *monitor);

#endif
