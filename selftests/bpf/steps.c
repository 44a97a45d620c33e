#include "bpf/steps.h"

#include <inttypes.h>
#include <stdarg.h>
#include <unistd.h>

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

enum xdp_action run_frame(const struct frame *in, struct frame *out, struct nc_counters *counts)
{
	struct nc_counters before = counts_since((struct nc_counters){});
	struct xdp_md context = {
		.data_end = in->bytes,
		.ingress_ifindex = ports[PEER_PORT(in->peer)].ifindex,
	};
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in->data, .data_size_in = in->bytes,
		    .data_out = out->data, .data_size_out = sizeof(out->data), .ctx_in = &context,
		    .ctx_size_in = sizeof(context));

	REQUIRE(!bpf_prog_test_run_opts(NC_PROGRAM_FD(&datapath, ingress), &run));
	out->bytes = run.data_size_out;
	*counts = counts_since(before);
	return run.retval;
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
		network_receive_job(port, &frame, ARRIVAL_TIMEOUT_MS);
		check_job(step, &frame);
	}
	for (int i = 0; i < PORTS; i++) {
		while (network_receive(i, &frame, 0) || network_receive_job(i, &frame, 0))
			check(false, "a frame too many on port %d", i);
	}
	counts = counts_since(before);
	check_counts(&counts, &step->counts);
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
}
