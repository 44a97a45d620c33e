#include "lab/relay.h"

#include <bpf/libbpf.h>
#include <errno.h>
#include <linux/if_packet.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "lab/pipe.h"

#define SEND_BATCH     64
#define READ_BATCH     1024
#define MAX_HELD_BYTES (1ULL << 30)
#define MAX_NAP_NS     NC_MS /* while frames flow, so that the ring cannot fill in the meantime */

/* With many busy links the ticks lengthen, or the wake-ups would take the hosts' CPUs. */
#define PIPE_TICK_NS (20 * NC_US)
#define MOST_TICK_NS (500 * NC_US)

struct relay {
	struct link_direction *directions;
	int socket;
	uint64_t held_bytes;
	unsigned int read_budget;
	uint64_t read_until_ns; /* the arrival of the last frame read */
	unsigned int busy_count;
	struct pipe *busy[LINK_MAX_IFINDEX]; /* the pipes that hold frames */
	struct pipe pipes[LINK_MAX_IFINDEX];
};

/* XDP changes the same counters. */
static void add(__u64 *counter, int64_t amount)
{
	__atomic_fetch_add(counter, amount, __ATOMIC_SEQ_CST);
}

static int accept_frame(void *context, void *record, size_t size __attribute__((unused)))
{
	const struct link_frame *frame = record;
	struct relay *relay = context;
	struct link_direction *direction = &relay->directions[frame->ifindex];
	struct pipe *pipe = &relay->pipes[frame->ifindex];
	bool was_idle = pipe_is_empty(pipe);
	int err;

	pipe->direction = direction;
	err = relay->held_bytes < MAX_HELD_BYTES ? pipe_push(pipe, frame) : -ENOMEM;
	if (err) {
		add(err == -ENOBUFS ? &direction->dropped_queue : &direction->dropped_other, 1);
		add(&direction->held, -1);
	} else {
		relay->held_bytes += frame->bytes;
		if (was_idle)
			relay->busy[relay->busy_count++] = pipe;
	}
	relay->read_until_ns = frame->arrival_ns;
	return --relay->read_budget ? 0 : -EAGAIN;
}

static void send_all(int socket, struct link_direction *direction, struct mmsghdr *messages,
		     int count)
{
	for (int done = 0; done < count;) {
		int sent = sendmmsg(socket, messages + done, count - done, MSG_DONTWAIT);

		/* ENOBUFS is the interface's own drop, which it has counted. */
		if (sent < 0 && errno != ENOBUFS)
			add(&direction->dropped_other, 1);
		done += MAX(sent, 1);
	}
}

/* Sends one batch at most, so that no link waits for another's backlog. */
static void send_due(struct relay *relay, struct pipe *pipe, uint64_t now_ns)
{
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_ifindex = pipe->direction->out_ifindex,
	};
	struct pipe_frame *frames[SEND_BATCH];
	struct mmsghdr messages[SEND_BATCH];
	struct iovec parts[SEND_BATCH];
	int count;

	pipe_advance(pipe, now_ns);
	for (count = 0; count < SEND_BATCH; count++) {
		frames[count] = pipe_pop(pipe, now_ns);
		if (!frames[count])
			break;
		parts[count] = (struct iovec){ frames[count]->data, frames[count]->bytes };
		messages[count].msg_hdr = (struct msghdr){
			.msg_name = &to,
			.msg_namelen = sizeof(to),
			.msg_iov = &parts[count],
			.msg_iovlen = 1,
		};
	}
	if (!count)
		return;
	send_all(relay->socket, pipe->direction, messages, count);
	add(&pipe->direction->held, -count);
	while (count--) {
		relay->held_bytes -= frames[count]->bytes;
		free(frames[count]);
	}
}

/* Returns when the next frame is due. */
static uint64_t serve_pipes(struct relay *relay, uint64_t now_ns)
{
	uint64_t next_ns = NC_NEVER;

	for (unsigned int i = 0; i < relay->busy_count;) {
		struct pipe *pipe = relay->busy[i];
		uint64_t due_ns;

		send_due(relay, pipe, now_ns);
		due_ns = pipe_due_ns(pipe);
		next_ns = MIN(next_ns, due_ns);
		if (!pipe_is_empty(pipe))
			i++;
		else
			relay->busy[i] = relay->busy[--relay->busy_count];
	}
	return next_ns;
}

static struct timespec to_timespec(uint64_t ns)
{
	return (struct timespec){ .tv_sec = ns / NC_SEC, .tv_nsec = ns % NC_SEC };
}

/* Sleeps until @until_ns, or until XDP has a frame that is due before then. */
static void await_frames(int ring_fd, __u64 *wake_ns, uint64_t until_ns)
{
	struct pollfd ring = { .fd = ring_fd, .events = POLLIN };
	uint64_t now_ns = nc_now_ns();
	struct timespec timeout;

	if (until_ns <= now_ns)
		return;
	timeout = to_timespec(until_ns - now_ns);
	__atomic_store_n(wake_ns, until_ns, __ATOMIC_SEQ_CST);
	ppoll(&ring, 1, until_ns == NC_NEVER ? NULL : &timeout, NULL);
	__atomic_store_n(wake_ns, 0, __ATOMIC_SEQ_CST);
}

static void serve(struct relay *relay, struct ring_buffer *ring, int ring_fd, __u64 *wake_ns)
{
	uint64_t now_ns = nc_now_ns(), next_ns;
	uint64_t tick_ns = CLAMP(relay->busy_count * PIPE_TICK_NS, LINK_TICK_NS, MOST_TICK_NS);
	struct timespec tick = to_timespec(now_ns + tick_ns);

	relay->read_budget = READ_BATCH;
	ring_buffer__consume(ring);
	if (!relay->read_budget) {
		/* The queues must not drain past the arrival of frames that are still unread. */
		serve_pipes(relay, relay->read_until_ns);
		return;
	}
	next_ns = serve_pipes(relay, now_ns);
	if (next_ns == NC_NEVER)
		await_frames(ring_fd, wake_ns, NC_NEVER);
	else if (next_ns > now_ns + tick_ns)
		await_frames(ring_fd, wake_ns, MIN(next_ns, now_ns + MAX_NAP_NS));
	else if (next_ns > now_ns)
		clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &tick, NULL);
}

/* A real link does not slow down when its hosts are busy. */
static void ask_for_punctuality(void)
{
	const struct sched_param lowest = { .sched_priority = 1 };

	prctl(PR_SET_TIMERSLACK, 1);
	if (sched_setscheduler(0, SCHED_FIFO, &lowest))
		fprintf(stderr, "no real-time priority (%s): delays will stretch under load\n",
			strerror(errno));
}

int relay_run(struct link_direction *directions, int ring_fd, __u64 *wake_ns,
	      struct nc_error *error)
{
	const int buffer_bytes = 64 << 20;
	static struct relay relay;
	struct ring_buffer *ring;
	int err;

	relay.directions = directions;
	relay.socket = socket(AF_PACKET, SOCK_RAW, 0);
	if (relay.socket < 0)
		return nc_fail_errno(error, "cannot open a packet socket");
	/* Frames count against this buffer until the far side has dealt with them. */
	if (setsockopt(relay.socket, SOL_SOCKET, SO_SNDBUFFORCE, &buffer_bytes,
		       sizeof(buffer_bytes))) {
		err = nc_fail_errno(error, "cannot enlarge the packet socket's buffer");
		goto close_socket;
	}
	ring = ring_buffer__new(ring_fd, accept_frame, &relay, NULL);
	if (!ring) {
		err = nc_fail_errno(error, "cannot map the ring of frames");
		goto close_socket;
	}
	ask_for_punctuality();
	fprintf(stderr, "ready\n");
	for (;;)
		serve(&relay, ring, ring_fd, wake_ns);

close_socket:
	close(relay.socket);
	return err;
}
