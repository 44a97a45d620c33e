#include "gateway/blob_lock.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#define NEVER_SO_MANY 1000 /* receivers */

static void on_progress(void *context, const struct nearcast_progress *progress)
{
	struct nc_blob_lock *lock = context;

	if (progress->joined)
		lock->state = NC_LOCK_HELD;
}

static void close_pipe(struct nc_blob_lock *lock)
{
	close(lock->pipe[0]);
	close(lock->pipe[1]);
}

void nc_blob_lock_ask(struct nc_blob_lock *lock, const struct nc_blob *blob)
{
	const struct nc_gateway_settings *settings = blob->repository.settings;
	struct nearcast_options options = nc_gateway_options(settings, lock->group.text);

	lock->group = nc_blob_name(settings, &blob->digest, "/lock");
	lock->state = NC_LOCK_BROKEN;
	nc_fail(&lock->error, ENOMEM, "%s", nc_result_error(NULL));
	if (pipe2(lock->pipe, O_CLOEXEC))
		return;
	options.fd = lock->pipe[0];
	options.sign_file = settings->sign_file;
	options.min_receivers = NEVER_SO_MANY;
	options.on_progress = on_progress;
	options.context = lock;
	lock->transfer = nearcast_send_begin(&options);
	if (lock->transfer)
		lock->state = NC_LOCK_ASKED;
	else
		close_pipe(lock);
}

static void finish(struct nc_blob_lock *lock)
{
	struct nearcast_result *result = nearcast_transfer_finish(lock->transfer);

	lock->transfer = NULL;
	lock->state = result->reason == NEARCAST_GROUP_BUSY ? NC_LOCK_IDLE : NC_LOCK_BROKEN;
	nc_fail(&lock->error, EIO, "%s", nc_result_error(result));
	nearcast_result_free(result);
	close_pipe(lock);
}

void nc_blob_lock_step(struct nc_blob_lock *lock)
{
	if (lock->transfer && !nearcast_transfer_step(lock->transfer))
		finish(lock);
}

void nc_blob_lock_release(struct nc_blob_lock *lock)
{
	if (lock->transfer)
		finish(lock);
	lock->state = NC_LOCK_IDLE;
}
