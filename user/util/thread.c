#include "util/thread.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define WRITE_BYTES (64U << 10) /* at a time, so that a slow reader shows progress */

static void *start(void *context)
{
	struct nc_worker *worker = context;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
	pthread_mutex_lock(&worker->lock);
	worker->run(worker->context);
	pthread_mutex_unlock(&worker->lock);
	return NULL;
}

bool nc_thread_start(pthread_t *thread, void *(*run)(void *context), void *context)
{
	sigset_t all, before;
	int err;

	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	err = pthread_create(thread, NULL, run, context);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return !err;
}

int nc_worker_start(struct nc_worker *worker, void (*run)(void *context), void *context,
		    struct nc_error *error)
{
	*worker = (struct nc_worker){
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.work = PTHREAD_COND_INITIALIZER,
		.event_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
		.run = run,
		.context = context,
	};
	if (worker->event_fd < 0)
		return nc_fail_errno(error, "cannot make an eventfd");
	worker->running = nc_thread_start(&worker->thread, start, worker);
	if (worker->running)
		return 0;
	close(worker->event_fd);
	return nc_fail(error, EAGAIN, "cannot start a thread");
}

void nc_worker_stop(struct nc_worker *worker)
{
	if (!worker->running)
		return;
	pthread_mutex_lock(&worker->lock);
	worker->stopping = true;
	pthread_cond_signal(&worker->work);
	pthread_mutex_unlock(&worker->lock);
	pthread_cancel(worker->thread);
	pthread_join(worker->thread, NULL);
	close(worker->event_fd);
	worker->running = false;
}

void nc_worker_notify(struct nc_worker *worker)
{
	eventfd_write(worker->event_fd, 1);
}

int nc_worker_write(int fd, const uint8_t *data, size_t bytes, struct nc_monitor *monitor,
		    struct nc_error *error)
{
	while (bytes) {
		ssize_t written;

		monitor->write_ns = nc_now_ns();
		written = nc_thread_blocking(write(fd, data, MIN(bytes, WRITE_BYTES)));
		if (written < 0 && errno == EAGAIN)
			nc_thread_blocking(poll(&(struct pollfd){ fd, POLLOUT, 0 }, 1, -1));
		else if (written < 0 && errno != EINTR)
			return nc_fail_errno(error, "cannot write the output");
		monitor->write_ns = 0;
		monitor->steps += written > 0;
		data += MAX(written, 0);
		bytes -= MAX(written, 0);
	}
	return 0;
}

/* Pipes, sockets and terminals have no storage, and give EINVAL. */
int nc_worker_flush(int fd, struct nc_monitor *monitor, struct nc_error *error)
{
	if (nc_monitor_flush(monitor, fsync(fd)) && errno != EINVAL)
		return nc_fail_errno(error, "cannot flush the output");
	return 0;
}
