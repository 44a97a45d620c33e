#include "bpf/steps.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>
#include <linux/pkt_cls.h>

static struct {
	const char *what, *file;
	int line;
} current;

__attribute__((format(printf, 2, 3))) static void check(bool good, const char *format, ...)
{
	char problem[200], text[400];
	va_list args;

	va_start(args, format);
	vsnprintf(problem, sizeof(problem), format, args);
	va_end(args);
	snprintf(text, sizeof(text), "%s: %s", current.what, problem);
	CU_assertImplementation(good, current.line, text, current.file, "", false);
}

static void check_number(const char *name, uint64_t actual, uint64_t expected)
{
	check(actual == expected, "%s is %#" PRIx64 ", not %#" PRIx64, name, actual, expected);
}

static void check_frame(const struct frame *actual, const struct frame *expected)
{
	size_t same = 0;

	while (same < MIN(actual->bytes, expected->bytes) &&
	       actual->data[same] == expected->data[same])
		same++;
	check(actual->bytes == expected->bytes && same == actual->bytes,
	      "peer %d's frame has %zu bytes of %zu, and differs from byte %zu on", expected->peer,
	      actual->bytes, expected->bytes, same);
}

static bool has_job(const struct step *step)
{
	return step->job.serve || step->job.ask;
}

static void check_job(const struct step *step, const struct frame *frame)
{
	struct nc_chunk_key key = fixture_key(step->in.message, PEER_ID(step->in.peer));
	struct nc_repair_job job = {};

	memcpy(&job, frame->data, MIN(frame->bytes, sizeof(job)));
	check(!memcmp(&job.key, &key, sizeof(key)), "no job names this chunk and child");
	check_number("job.serve", job.serve, step->job.serve);
	check_number("job.ask", job.ask, step->job.ask);
	check_number("job.held", job.ask_ns != 0, step->job.held);
	check_number("job.flags", job.flags, step->in.message.flags);
	if (job.serve)
		check_number("job.slot", job.slot, fixture_slot(step->in.message));
}

static void check_counts(const struct nc_counters *actual, const struct nc_counters *expected)
{
#define X(name, help) check_number(#name, actual->name, expected->name);
	NC_COUNTERS(X)
#undef X
}

static struct nc_counters counts_since(struct nc_counters before)
{
	struct nc_counters now;

	REQUIRE(!nc_datapath_counters(&datapath, &now));
#define X(name, help) now.name -= before.name;
	NC_COUNTERS(X)
#undef X
	return now;
}

uint64_t count_verdicts(const struct nc_counters *counts)
{
	uint64_t sum = 0;

#define X(name, help) sum += counts->name;
	NC_VERDICTS(X)
#undef X
	return sum;
}

static enum xdp_action as_xdp_action(int tc_action)
{
	switch (tc_action) {
	case TC_ACT_UNSPEC:
		return XDP_PASS;
	case TC_ACT_SHOT:
		return XDP_DROP;
	case TC_ACT_REDIRECT:
	case TC_ACT_STOLEN:
		return XDP_REDIRECT;
	default:
		return XDP_ABORTED;
	}
}

enum xdp_action run_frame(const struct frame *in, struct frame *out, struct nc_counters *counts)
{
	struct nc_counters before = counts_since((struct nc_counters){});
	struct xdp_md context = {
		.data_end = in->bytes,
		.ingress_ifindex = ports[PEER_PORT(in->peer)].ifindex,
	};
	struct __sk_buff skb = { .ifindex = context.ingress_ifindex };
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in->data, .data_size_in = in->bytes,
		    .data_out = out->data, .data_size_out = sizeof(out->data), .ctx_in = &context,
		    .ctx_size_in = sizeof(context));

	if (setup.generic) {
		run.ctx_in = &skb;
		run.ctx_size_in = sizeof(skb);
	}
	REQUIRE(!bpf_prog_test_run_opts(setup.generic ? NC_PROGRAM_FD(&datapath, tc)
						      : NC_PROGRAM_FD(&datapath, ingress),
					&run));
	out->bytes = run.data_size_out;
	*counts = counts_since(before);
	return setup.generic ? as_xdp_action(run.retval) : run.retval;
}

static void begin(const struct step *step, const char *file, int line)
{
	current.what = step->what;
	current.file = file;
	current.line = line;
	if (step->after_ns)
		fixture_age(step->after_ns);
}

void step_run(const struct step *step, const char *file, int line)
{
	struct nc_counters counts;
	struct frame out = {};

	begin(step, file, line);
	check_number("the XDP action", run_frame(&step->in, &out, &counts), step->action);
	check_counts(&counts, &step->counts);
	if (has_job(step))
		check_job(step, &out);
	else if (step->out.bytes)
		check_frame(&out, &step->out);
	else if (step->action == XDP_PASS)
		check_frame(&out, &step->in);
}

static int keep_job(void *context, void *job, size_t bytes)
{
	struct frame *frame = context;

	memcpy(frame->data, job, frame->bytes = bytes);
	return -EAGAIN; /* one at a time */
}

static bool receive_job(int port, struct frame *frame, int timeout_ms)
{
	struct ring_buffer *ring;

	if (!setup.generic)
		return network_receive_job(port, frame, timeout_ms);
	frame->bytes = 0;
	ring = ring_buffer__new(NC_MAP_FD(&datapath, gap_jobs), keep_job, frame, NULL);
	REQUIRE(ring);
	ring_buffer__poll(ring, timeout_ms);
	ring_buffer__free(ring);
	return frame->bytes;
}

static bool check_arrival(const struct frame *expected)
{
	struct frame arrived;

	network_receive(PEER_PORT(expected->peer), &arrived, ARRIVAL_TIMEOUT_MS);
	check_frame(&arrived, expected);
	return arrived.bytes;
}

void step_send(const struct step *step, const char *file, int line)
{
	struct nc_counters before = counts_since((struct nc_counters){}), counts = {};
	int port = PEER_PORT(step->in.peer);
	struct frame frame;

	begin(step, file, line);
	fixture_attach();
	REQUIRE(write(ports[port].far_end, step->in.data, step->in.bytes) > 0);
	for (int ms = 0; ms < ARRIVAL_TIMEOUT_MS && !count_verdicts(&counts); ms++) {
		usleep(ms ? 1000 : 0);
		counts = counts_since(before);
	}
	for (const int *peer = step->reaches; *peer; peer++) {
		frame = to(*peer, step->in.message);
		if (!check_arrival(&frame))
			break;
	}
	if (step->out.bytes)
		check_arrival(&step->out);
	if (has_job(step)) {
		receive_job(port, &frame, ARRIVAL_TIMEOUT_MS);
		check_job(step, &frame);
	}
	for (int i = 0; i < PORTS; i++) {
		while (network_receive(i, &frame, 0) || receive_job(i, &frame, 0))
			check(false, "a frame too many on port %d", i);
	}
	counts = counts_since(before);
	check_counts(&counts, &step->counts);
}

#define MOST_ARRIVALS 512

static struct frame arrivals[MOST_ARRIVALS];
static size_t arrival_count;

/* When the kernel splits a batch it numbers the IPv4 packets, whose checksums must still be right.
 */
static void clear_ip_id(struct frame *frame)
{
	uint8_t *ip = frame->data + ETH_HLEN;
	uint32_t sum = (ip[10] << 8 | ip[11]) + (ip[4] << 8 | ip[5]);

	if (*ip != 0x45)
		return;
	sum += sum >> 16;
	memcpy(ip + 10, (uint8_t[]){ sum >> 8, sum }, 2);
	memset(ip + 4, 0, 2);
}

static bool take_arrival(int port, int timeout_ms)
{
	REQUIRE(arrival_count < MOST_ARRIVALS);
	if (!network_receive(port, &arrivals[arrival_count], timeout_ms))
		return false;
	clear_ip_id(&arrivals[arrival_count++]);
	return true;
}

/* Strikes off the first that has come for the peer of @expected, which it must equal. */
static void check_next_arrival(const struct frame *expected)
{
	for (size_t i = 0;
	     i < arrival_count || take_arrival(PEER_PORT(expected->peer), ARRIVAL_TIMEOUT_MS);
	     i++) {
		if (arrivals[i].bytes && !memcmp(arrivals[i].data, expected->data, ETH_ALEN)) {
			check_frame(&arrivals[i], expected);
			arrivals[i].bytes = 0;
			return;
		}
	}
	check(false, "nothing came for peer %d", expected->peer);
}

static void check_batches(struct nc_batch_counters before, struct nc_batch_counters expected)
{
	struct nc_batch_counters now;

	REQUIRE(!nc_datapath_batch_counters(&datapath, &now));
#define X(name, help) check_number(#name, now.name - before.name, expected.name);
	NC_BATCH_COUNTERS(X)
#undef X
}

static void check_outcome(const struct step *step)
{
	struct message copy = step->in.message;
	struct frame frame;

	current.what = step->what;
	copy.hops = step->hops ?: copy.hops;
	for (const int *peer = step->reaches; *peer; peer++) {
		frame = to(*peer, copy);
		check_next_arrival(&frame);
	}
	if (step->out.bytes)
		check_next_arrival(&step->out);
	if (has_job(step)) {
		receive_job(PEER_PORT(step->in.peer), &frame, ARRIVAL_TIMEOUT_MS);
		check_job(step, &frame);
	}
}

void burst_send(const struct step *steps, size_t count, struct nc_batch_counters batches,
		const char *file, int line)
{
	struct nc_counters before = counts_since((struct nc_counters){}), counts = {},
			   expected = {};
	static struct frame frames[NC_CHUNK_PACKETS];
	struct nc_batch_counters batches_before;

	begin(steps, file, line);
	fixture_attach();
	REQUIRE(count <= ARRAY_SIZE(frames) &&
		!nc_datapath_batch_counters(&datapath, &batches_before));
	for (size_t i = 0; i < count; i++) {
		frames[i] = steps[i].in;
#define X(name, help) expected.name += steps[i].counts.name;
		NC_COUNTERS(X)
#undef X
	}
	REQUIRE(network_send_burst(frames, count));
	for (int ms = 0; ms < ARRIVAL_TIMEOUT_MS && count_verdicts(&counts) < count; ms++) {
		usleep(ms ? 1000 : 0);
		counts = counts_since(before);
	}
	arrival_count = 0;
	for (size_t i = 0; i < count; i++)
		check_outcome(&steps[i]);
	current.what = "the burst";
	for (int port = 0; port < PORTS; port++) {
		while (take_arrival(port, 0))
			continue;
	}
	for (size_t i = 0; i < arrival_count; i++)
		check(!arrivals[i].bytes, "a frame too many");
	counts = counts_since(before);
	check_counts(&counts, &expected);
	check_batches(batches_before, batches);
}

bool reads_back(struct message message)
{
	struct frame expected = to(A, message), repair = {};
	uint8_t *payload = repair.data + frame_offset(&expected, PAYLOAD);
	struct nc_chunk_key key = fixture_key(message, 0);
	struct nc_neighbour child = neighbour_of(A);
	struct nc_datagram datagram;

	if (!nc_datapath_read_packet(&datapath, fixture_slot(message), &key, message.index,
				     &datagram, payload))
		return false;
	nc_sum_if_needed(&datagram, payload);
	nc_frame_write(repair.data, !uses_ipv6[A], &child, &datagram);
	return !memcmp(repair.data, expected.data, sizeof(repair.data));
}

void cache_packets(struct message chunk, uint64_t packets)
{
	nc_for_each_bit(index, packets) {
		struct nc_counters counts;
		struct frame in, out;

		chunk.index = index;
		in = from(PARENT, chunk);
		run_frame(&in, &out, &counts);
		REQUIRE(counts.packets_cached == 1);
	}
	network_prepare(); /* BPF_PROG_RUN does send the copies that tc makes */
}
