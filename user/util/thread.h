/* A second thread for disk and SHA-256, so that packets never wait for either. */
#ifndef NC_UTIL_THREAD_H
#define NC_UTIL_THREAD_H

#include <pthread.h>

#include "util/monitor.h"

/* Starts a thread that takes no signals. */
bool nc_thread_start(pthread_t *thread, void *(*run)(void *context), void *context);

struct nc_worker {
	pthread_t thread;
	pthread_mutex_t lock;
	pthread_cond_t work;
	int event_fd; /* readable when the worker has news */
	bool running, stopping;
	void (*run)(void *context);
	void *context;
};

/*
 * Calls @run with the lock held; it returns with it held once `stopping` is set. The thread takes
 * no signals, and can be cancelled only inside nc_thread_blocking().
 */
int nc_worker_start(struct nc_worker *worker, void (*run)(void *context), void *context,
		    struct nc_error *error);
void nc_worker_stop(struct nc_worker *worker);
void nc_worker_notify(struct nc_worker *worker);

/* For a system call on the user's descriptor, which may block for ever. */
#define nc_thread_blocking(call)                                      \
	({                                                            \
		ssize_t result_;                                      \
		pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);  \
		result_ = (call);                                     \
		pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL); \
		result_;                                              \
	})

/* Writes it all to such a descriptor. */
int nc_worker_write(int fd, const uint8_t *data, size_t bytes, struct nc_monitor *monitor,
		    struct nc_error *error);

/* Waits until what was written is on stable storage, if the descriptor leads to any. */
int nc_worker_flush(int fd, struct nc_monitor *monitor, struct nc_error *error);

#endif
