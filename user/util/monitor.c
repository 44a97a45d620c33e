#include "util/monitor.h"

#include <stdarg.h>
#include <stdio.h>

/* A flush shows no progress until it returns. One that lasts longer than this is taken for hung. */
#define MOST_FLUSH_NS (600 * NC_SEC)
#define BLOCKED_NS    (500 * NC_MS)

uint64_t nc_monitor_work(struct nc_monitor *monitor, uint64_t now_ns)
{
	uint64_t flush_ns = monitor->flush_ns;

	if (flush_ns && now_ns < flush_ns + MOST_FLUSH_NS)
		monitor->steps++;
	return monitor->steps;
}

bool nc_monitor_is_blocked(const struct nc_monitor *monitor, uint64_t now_ns)
{
	uint64_t write_ns = monitor->write_ns;

	return write_ns && now_ns > write_ns + BLOCKED_NS;
}

void nc_warn(struct nc_monitor *monitor, enum nc_warning kind, const char *format, ...)
{
	struct nc_error *message = &monitor->warnings[kind].message;
	va_list args;

	if (monitor->warnings[kind].raised)
		return;
	va_start(args, format);
	vsnprintf(message->text, sizeof(message->text), format, args);
	va_end(args);
	monitor->warnings[kind].raised = true;
}

const char *nc_monitor_take_warning(struct nc_monitor *monitor)
{
	for (int kind = 0; kind < NC_WARNING_KINDS; kind++) {
		if (monitor->warnings[kind].raised && !monitor->warnings[kind].taken) {
			monitor->warnings[kind].taken = true;
			return monitor->warnings[kind].message.text;
		}
	}
	return NULL;
}
