/* The library's own threads. */
#ifndef NC_UTIL_THREAD_H
#define NC_UTIL_THREAD_H

#include <pthread.h>

#include "util/base.h"

/* Starts a thread that takes no signals. */
bool nc_thread_start(pthread_t *thread, void *(*run)(void *context), void *context);

/* For a system call that may block for ever, on a thread that can be cancelled only here. */
#define nc_thread_blocking(call)                                      \
	({                                                            \
		ssize_t result_;                                      \
		pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);  \
		result_ = (call);                                     \
		pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL); \
		result_;                                              \
	})

#endif
