#include "lab/relay.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/if_ether.h>
#include <poll.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "lab/pipe.h"

#define READ_BATCH     1024
#define MAX_HELD_BYTES (1ULL << 30)
#define MAX_NAP_NS     NC_MS /* while frames flow, so that the ring cannot fill in the meantime */

/* Of one direction in a batch. A node may make 16 copies of each for a veth that queues 256. */
#define PIPE_BATCH 16

/* With many busy links the ticks lengthen, or the wake-ups would take the hosts' CPUs. */
#define PIPE_TICK_NS (20 * NC_US)
#define MOST_TICK_NS (500 * NC_US)

struct relay {
	struct link_direction *directions;
	uint32_t number, relays;
	int program, ring_fd;
	struct ring_buffer *ring;
	__u64 *wake_ns;
	struct link_batch *batch;
	struct link_direction *batched[LINK_BATCH_FRAMES]; /* each frame's */
	uint64_t held_bytes;
	uint64_t read_until_ns; /* the arrival of the last frame read */
	unsigned int read_budget;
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
	err = relay->held_bytes < MAX_HELD_BYTES / relay->relays ? pipe_push(pipe, frame) : -ENOMEM;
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

static void send_batch(struct relay *relay)
{
	static const uint8_t blank[ETH_FRAME_LEN];
	struct __sk_buff context = { .cb = { relay->number } };
	struct link_batch *batch = relay->batch;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = blank, .data_size_in = sizeof(blank),
		    .ctx_in = &context, .ctx_size_in = sizeof(context));

	if (batch->count)
		bpf_prog_test_run_opts(relay->program, &run);
	for (uint32_t i = 0; i < batch->count; i++) {
		if (batch->frames[i].bytes)
			add(&relay->batched[i]->dropped_other, 1);
		add(&relay->batched[i]->held, -1);
	}
	batch->count = 0;
}

/* Takes only a few, so that no link waits for another's backlog. */
static void batch_due(struct relay *relay, struct pipe *pipe, uint64_t now_ns)
{
	struct link_batch *batch = relay->batch;
	struct pipe_frame *frame;

	if (batch->count + PIPE_BATCH > LINK_BATCH_FRAMES)
		send_batch(relay);
	pipe_advance(pipe, now_ns);
	for (int i = 0; i < PIPE_BATCH && (frame = pipe_pop(pipe, now_ns)); i++) {
		struct link_departure *departure = &batch->frames[batch->count];

		relay->batched[batch->count++] = pipe->direction;
		departure->ifindex = pipe->direction->out_ifindex;
		departure->bytes = frame->bytes;
		memcpy(departure->data, frame->data, frame->bytes);
		relay->held_bytes -= frame->bytes;
		free(frame);
	}
}

/* Returns when the next frame is due. */
static uint64_t serve_pipes(struct relay *relay, uint64_t now_ns)
{
	uint64_t next_ns = NC_NEVER;

	for (unsigned int i = 0; i < relay->busy_count;) {
		struct pipe *pipe = relay->busy[i];
		uint64_t due_ns;

		batch_due(relay, pipe, now_ns);
		due_ns = pipe_due_ns(pipe);
		next_ns = MIN(next_ns, due_ns);
		if (!pipe_is_empty(pipe))
			i++;
		else
			relay->busy[i] = relay->busy[--relay->busy_count];
	}
	send_batch(relay);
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

static void serve(struct relay *relay)
{
	uint64_t now_ns = nc_now_ns(), next_ns;
	uint64_t tick_ns =
		CLAMP(PIPE_TICK_NS * relay->busy_count * relay->relays, LINK_TICK_NS, MOST_TICK_NS);
	struct timespec tick = to_timespec(now_ns + tick_ns);

	relay->read_budget = READ_BATCH;
	ring_buffer__consume(relay->ring);
	if (!relay->read_budget) {
		/* The queues must not drain past the arrival of frames that are still unread. */
		serve_pipes(relay, relay->read_until_ns);
		return;
	}
	next_ns = serve_pipes(relay, now_ns);
	if (next_ns == NC_NEVER)
		await_frames(relay->ring_fd, relay->wake_ns, NC_NEVER);
	else if (next_ns > now_ns + tick_ns)
		await_frames(relay->ring_fd, relay->wake_ns, MIN(next_ns, now_ns + MAX_NAP_NS));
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

static void *serve_for_ever(void *relay)
{
	for (;;)
		serve(relay);
	return NULL;
}

unsigned int relay_count(void)
{
	cpu_set_t cpus;

	return sched_getaffinity(0, sizeof(cpus), &cpus) ? 1
							 : MIN(CPU_COUNT(&cpus), LINK_MAX_RELAYS);
}

static int open_ring(struct relay *relay, const struct link_bpf *bpf, struct nc_error *error)
{
	relay->ring_fd =
		bpf_map_create(BPF_MAP_TYPE_RINGBUF, "frames", 0, 0, LINK_RING_BYTES, NULL);
	if (relay->ring_fd >= 0 &&
	    !bpf_map_update_elem(bpf_map__fd(bpf->maps.rings), &relay->number, &relay->ring_fd, 0))
		relay->ring = ring_buffer__new(relay->ring_fd, accept_frame, relay, NULL);
	return relay->ring ? 0 : nc_fail_errno(error, "cannot make a ring of frames");
}

int relay_run(const struct link_bpf *bpf, struct link_direction *directions, struct nc_error *error)
{
	static struct relay relays[LINK_MAX_RELAYS];
	unsigned int count = bpf->rodata->relay_count;
	struct link_batch *batches = mmap(NULL, count * sizeof(*batches), PROT_READ | PROT_WRITE,
					  MAP_SHARED, bpf_map__fd(bpf->maps.batches), 0);
	pthread_t thread;

	if (batches == MAP_FAILED)
		return nc_fail_errno(error, "cannot map the batches of frames");
	ask_for_punctuality(); /* threads inherit it */
	for (unsigned int i = 0; i < count; i++) {
		struct relay *relay = &relays[i];
		int err;

		relay->number = i;
		relay->directions = directions;
		relay->program = bpf_program__fd(bpf->progs.link_send);
		relay->wake_ns = &bpf->bss->alarms[i].wake_ns;
		relay->batch = &batches[i];
		relay->relays = count;
		err = open_ring(relay, bpf, error);
		if (err)
			return err;
		err = i ? pthread_create(&thread, NULL, serve_for_ever, relay) : 0;
		if (err)
			return nc_fail(error, err, "cannot start a thread: %s", strerror(err));
	}
	fprintf(stderr, "ready\n");
	serve_for_ever(relays);
	return 0;
}
