/* Short forms for libevent. */
#ifndef NC_UTIL_EVENTS_H
#define NC_UTIL_EVENTS_H

#include <event2/event.h>

#include "util/base.h"

static inline void nc_timer_set(struct event *timer, uint64_t delay_ns)
{
	uint64_t us = howmany(delay_ns, NC_US);

	event_add(timer, &(struct timeval){ .tv_sec = us / 1000000, .tv_usec = us % 1000000 });
}

/* Calls @callback whenever @fd can be read. */
static inline struct event *nc_watch(struct event_base *events, int fd, event_callback_fn callback,
				     void *context)
{
	struct event *event = event_new(events, fd, EV_READ | EV_PERSIST, callback, context);

	if (event)
		event_add(event, NULL);
	return event;
}

static inline struct event *nc_every(struct event_base *events, uint64_t period_ns,
				     event_callback_fn callback, void *context)
{
	struct event *timer = event_new(events, -1, EV_PERSIST, callback, context);

	if (timer)
		nc_timer_set(timer, period_ns);
	return timer;
}

static inline void nc_event_free(struct event *event)
{
	if (event)
		event_free(event);
}

#endif
