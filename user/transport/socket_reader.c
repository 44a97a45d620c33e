#include "transport/socket_reader.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>

#include "transport/call.h"
#include "wire/socket.h"

#define BATCH_BYTES (512UL << 10) /* more would leave the CPU's cache before it is opened */
#define REST_NS	    (500 * NC_US)

struct nc_reader_job {
	struct nc_job job;
	struct nc_socket_reader *reader;
	struct nc_receive_batch batch;
};

void nc_batch_read(struct nc_receive_batch *batch, int fd, unsigned int most)
{
	for (unsigned int i = 0; i < most; i++) {
		batch->parts[i] = (struct iovec){ batch->data[i], sizeof(batch->data[i]) };
		batch->headers[i].msg_hdr = (struct msghdr){
			.msg_iov = &batch->parts[i],
			.msg_iovlen = 1,
			.msg_control = &batch->ancillary[i],
			.msg_controllen = sizeof(batch->ancillary[i]),
		};
	}
	batch->count = recvmmsg(fd, batch->headers, most, 0, NULL);
	if (batch->count < 0)
		batch->count = errno == EAGAIN || errno == EINTR ? 0 : -errno;
}

static size_t bytes_of(const struct nc_receive_batch *batch)
{
	size_t bytes = 0;

	for (int i = 0; i < batch->count; i++)
		bytes += batch->headers[i].msg_len;
	return bytes;
}

/* Once it has emptied the socket it rests, as two threads would otherwise wake for every burst. */
static void fill(struct nc_job *pool_job)
{
	struct nc_reader_job *job = container_of(pool_job, struct nc_reader_job, job);
	struct nc_socket_reader *reader = job->reader;
	struct nc_receive_batch *batch = &job->batch;
	size_t bytes;

	if (reader->is_resting)
		nanosleep(&(struct timespec){ .tv_nsec = REST_NS }, NULL);
	for (;;) {
		nc_batch_read(batch, reader->fd, reader->most_messages);
		if (batch->count)
			break;
		nc_thread_blocking(poll(&(struct pollfd){ reader->fd, POLLIN, 0 }, 1, -1));
	}
	bytes = bytes_of(batch);
	reader->is_resting = reader->may_rest && batch->count < (int)reader->most_messages;
	if (bytes)
		reader->most_messages = MIN(BATCH_BYTES * batch->count / bytes, NC_BATCH_MESSAGES);
}

static void on_filled(struct nc_job *job)
{
	container_of(job, struct nc_reader_job, job)->reader->filled++;
}

static void submit(struct nc_socket_reader *reader, struct nc_reader_job *job)
{
	job->reader = reader;
	nc_pool_submit(&reader->queue, &job->job,
		       (struct nc_job_stages){ .read = fill, .done = on_filled });
}

static void start(struct nc_socket_reader *reader, int fd)
{
	struct nc_reader_job *jobs = reader->jobs ?: calloc(NC_READER_BATCHES, sizeof(*jobs));
	struct nc_error ignored;

	*reader = (struct nc_socket_reader){
		.fd = fd,
		.pool.single_thread = true,
		.jobs = jobs,
		.most_messages = NC_BATCH_MESSAGES,
		/* With a small buffer, the sender would stand still meanwhile. */
		.may_rest = nc_socket_buffer(fd).granted_bytes >= NC_HOST_BUFFER_BYTES,
	};
	nc_pool_add_queue(&reader->pool, &reader->queue);
	if (!jobs || nc_pool_open(&reader->pool, NULL, &ignored))
		return;
	for (int i = 0; i < NC_READER_BATCHES; i++)
		submit(reader, &jobs[i]);
}

void nc_socket_reader_observe(struct nc_socket_reader *reader, int fd,
			      const struct nc_receive_batch *batch, uint64_t now_ns)
{
	nc_flow_meter_add(&reader->flow, bytes_of(batch), now_ns);
	if (reader->flow.was_fast)
		start(reader, fd);
}

struct nc_receive_batch *nc_socket_reader_take(struct nc_socket_reader *reader)
{
	return nc_socket_reader_is_running(reader) && reader->taken < reader->filled
		       ? &reader->jobs[reader->taken % NC_READER_BATCHES].batch
		       : NULL;
}

void nc_socket_reader_give_back(struct nc_socket_reader *reader)
{
	if (nc_socket_reader_is_running(reader))
		submit(reader, &reader->jobs[reader->taken++ % NC_READER_BATCHES]);
}

void nc_socket_reader_stop(struct nc_socket_reader *reader)
{
	nc_pool_close(&reader->pool);
}

void nc_socket_reader_free(struct nc_socket_reader *reader)
{
	nc_socket_reader_stop(reader);
	free(reader->jobs);
	reader->jobs = NULL;
}
