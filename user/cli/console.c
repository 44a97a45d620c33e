#include "cli/console.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "util/stop_flag.h"
#include "util/text.h"
#include "util/units.h"

#define MOST_BAR_COLUMNS 40
#define SILENT_WAIT_NS	 NC_SEC

static struct {
	bool sending, drawn;
	uint64_t rate_ns, rate_bytes; /* where the present measurement of the rate began */
	double bytes_per_s;
} bar;

/* What was last said of the wait for a start, where there is no bar. */
static struct {
	uint64_t began_ns, due_ns;
	bool said;
	uint32_t receivers;
} waiting;

static volatile sig_atomic_t cancelled;

static void say(const char *prefix, const char *format, va_list args)
{
	char text[2048], safe[4096];

	vsnprintf(text, sizeof(text), format, args);
	fprintf(stderr, "%s%s%s\n", bar.drawn ? "\r\033[K" : "", prefix,
		nc_printable(safe, sizeof(safe), text));
	bar.drawn = false;
}

void nc_say(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say("nearcast: ", format, args);
	va_end(args);
}

void nc_say_more(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say("  ", format, args);
	va_end(args);
}

static void on_notice(void *context UNUSED, const char *text)
{
	nc_say("%s", text);
}

static void measure_rate(uint64_t bytes)
{
	uint64_t now_ns = nc_now_ns();
	double latest;

	if (bar.rate_ns && (now_ns < bar.rate_ns + NC_SEC / 2 || bytes == bar.rate_bytes) &&
	    now_ns < bar.rate_ns + 5 * NC_SEC)
		return;
	latest = bar.rate_ns ? (double)(bytes - bar.rate_bytes) * NC_SEC / (now_ns - bar.rate_ns)
			     : 0;
	bar.bytes_per_s = bar.bytes_per_s ? (bar.bytes_per_s + latest) / 2 : latest;
	bar.rate_ns = now_ns;
	bar.rate_bytes = bytes;
}

static void describe(FILE *line, const struct nearcast_progress *progress, int columns)
{
	int width = CLAMP(columns - 62, 0, MOST_BAR_COLUMNS);
	double part;

	if (!progress->started && bar.sending) {
		fprintf(line, "waiting for receivers: %u so far", progress->receivers);
		return;
	}
	if (!progress->started) {
		fputs("waiting for a sender", line);
		return;
	}
	measure_rate(progress->bytes);
	if (progress->total_bytes) {
		part = (double)progress->bytes / progress->total_bytes;
		fprintf(line, "%3d%% [", (int)(100 * part));
		for (int i = 0; i < width; i++)
			fputc(i < part * width ? '#' : '.', line);
		fputs("] ", line);
	}
	fputs(nc_format_size(progress->bytes).text, line);
	if (bar.bytes_per_s)
		fprintf(line, "  %s", nc_format_rate(8 * bar.bytes_per_s).text);
	if (progress->total_bytes > progress->bytes && bar.bytes_per_s >= 1)
		fprintf(line, "  %.0f s left",
			(progress->total_bytes - progress->bytes) / bar.bytes_per_s);
	if (bar.sending)
		fprintf(line, "  %u receiving", progress->receivers);
}

static void draw_bar(void *context UNUSED, const struct nearcast_progress *progress)
{
	struct winsize terminal = {};
	char text[256] = "";
	FILE *line = fmemopen(text, sizeof(text) - 1, "w");
	int columns;

	if (!line)
		return;
	ioctl(STDERR_FILENO, TIOCGWINSZ, &terminal);
	columns = terminal.ws_col ?: 80;
	describe(line, progress, columns);
	fclose(line);
	fprintf(stderr, "\r%.*s\033[K", columns - 1, text);
	bar.drawn = true;
}

/* The gaps between these lines double, so that a long wait leaves a short log. */
static void log_waiting(void *context, const struct nearcast_progress *progress)
{
	const struct nearcast_options *options = context;
	uint64_t now_ns = nc_now_ns();

	/* A sender with expected hosts names those that it waits for. */
	if (progress->started || options->expected_host_count || now_ns < waiting.due_ns ||
	    (waiting.said && waiting.receivers == progress->receivers))
		return;
	waiting.due_ns = 2 * now_ns - waiting.began_ns;
	waiting.said = true;
	waiting.receivers = progress->receivers;
	if (bar.sending)
		nc_say("waiting for receivers of '%s': %u of %u so far%s", options->group,
		       progress->receivers, MAX(options->min_receivers ?: 1, progress->receivers),
		       options->max_wait_ms || options->timeout_ms
			       ? ""
			       : "; --max-wait limits the wait");
	else
		nc_say("waiting for a sender to start '%s'%s", options->group,
		       options->timeout_ms ? "" : "; --timeout limits the wait");
}

static void cancel(int signal_number UNUSED)
{
	nc_stop_flag_set(&cancelled);
}

void nc_console_attach(struct nearcast_options *options, bool sending, bool quiet)
{
	static const int signals[] = { SIGINT, SIGTERM, SIGHUP };

	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		struct sigaction before;

		/*
		 * A signal that was ignored, as under nohup, stays so. A second signal ends the
		 * program at once.
		 */
		if (!sigaction(signals[i], NULL, &before) && before.sa_handler != SIG_IGN)
			sigaction(signals[i],
				  &(struct sigaction){ .sa_handler = cancel,
						       .sa_flags = SA_RESETHAND },
				  NULL);
	}
	bar.sending = sending;
	options->cancel = &cancelled;
	options->on_notice = on_notice;
	options->context = options;
	waiting.began_ns = nc_now_ns();
	waiting.due_ns = waiting.began_ns + SILENT_WAIT_NS;
	if (!quiet)
		options->on_progress = isatty(STDERR_FILENO) ? draw_bar : log_waiting;
}
