/*
 * Runs a sender and several receivers from one thread with poll(), through the public header alone.
 * Each is in the network namespace of a lab's host, and leaves its result in HOST.json.
 */
#include <dirent.h>
#include <err.h>
#include <fcntl.h>
#include <inttypes.h>
#include <nearcast.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MOST_MEMBERS 16
#define MIDWAY_BYTES (2 << 20)
#define RATE	     30000000

struct member {
	const char *host;
	const char *action; /* midway: "cancel", "finish", or NULL for none */
	char folder[64];
	int netns_fd, fd;
	struct nearcast_transfer *transfer;
	uint64_t steps, wakeups;
	unsigned int most_watched;
	bool midway;
};

static unsigned int count_open_fds(void)
{
	DIR *folder = opendir("/proc/self/fd");
	unsigned int count = 0;

	if (!folder)
		err(1, "/proc/self/fd");
	while (readdir(folder))
		count++;
	closedir(folder);
	return count;
}

/* The transfer's descriptor is an epoll set, whose members the kernel lists. */
static unsigned int count_watched(const struct member *member)
{
	unsigned int count = 0;
	char text[256];
	FILE *info;

	snprintf(text, sizeof(text), "/proc/self/fdinfo/%d", member->fd);
	info = fopen(text, "r");
	if (!info)
		err(1, "%s", text);
	while (fgets(text, sizeof(text), info))
		count += !strncmp(text, "tfd:", 4);
	fclose(info);
	return count;
}

/* Any call may open a socket, which belongs to the namespace that the thread is in. */
static void enter(const struct member *member)
{
	if (setns(member->netns_fd, CLONE_NEWNET))
		err(1, "cannot enter %s", member->host);
}

static void on_progress(void *context, const struct nearcast_progress *progress)
{
	struct member *member = context;

	member->midway = progress->bytes >= MIDWAY_BYTES;
}

static void begin(struct member *member, struct nearcast_options options, const char *prefix,
		  char *spec)
{
	char path[256];

	member->host = strsep(&spec, ":");
	member->action = spec;
	snprintf(member->folder, sizeof(member->folder), "out/%s", member->host);
	snprintf(path, sizeof(path), "/run/netns/%s%s", prefix, member->host);
	member->netns_fd = open(path, O_RDONLY | O_CLOEXEC);
	if (member->netns_fd < 0)
		err(1, "%s", path);
	enter(member);
	options.context = member;
	options.folder = member->folder;
	member->transfer =
		options.path_count ? nearcast_send_begin(&options) : nearcast_recv_begin(&options);
	if (!member->transfer)
		errx(1, "%s cannot begin", member->host);
	member->fd = nearcast_transfer_fd(member->transfer);
}

static void finish(struct member *member)
{
	struct nearcast_result *result = nearcast_transfer_finish(member->transfer);
	char path[64];
	FILE *out;

	snprintf(path, sizeof(path), "%s.json", member->host);
	out = fopen(path, "w");
	if (!out)
		err(1, "%s", path);
	fprintf(out, "{\"status\": %d, \"error\": \"%s\", \"receivers\": [", result->status,
		result->error ?: "");
	for (size_t i = 0; i < result->receiver_count; i++)
		fprintf(out, "%s\"%s\"", i ? ", " : "", result->receivers[i]->error ?: "ok");
	fprintf(out, "], \"bytes\": %" PRIu64 ", \"data_packets\": %" PRIu64, result->bytes,
		result->data_packets);
	fprintf(out, ", \"lost_packets\": %" PRIu64 ", \"most_watched\": %u", result->lost_packets,
		member->most_watched);
	fprintf(out, ", \"steps\": %" PRIu64 ", \"wakeups\": %" PRIu64 "}\n", member->steps,
		member->wakeups);
	fclose(out);
	nearcast_result_free(result);
	close(member->netns_fd);
	member->transfer = NULL;
}

static void step(struct member *member)
{
	struct nearcast_transfer *transfer = member->transfer;
	bool running;

	enter(member);
	running = nearcast_transfer_step(transfer);
	if (nearcast_transfer_fd(transfer) != member->fd)
		errx(1, "%s's descriptor has changed", member->host);
	if (member->steps++ % 16 == 0 && count_watched(member) > member->most_watched)
		member->most_watched = count_watched(member);
	if (!running) {
		if (count_watched(member) || nearcast_transfer_step(transfer))
			errx(1, "%s is not quiet after its end", member->host);
		finish(member);
	} else if (member->midway && member->action && !strcmp(member->action, "finish")) {
		finish(member);
	} else if (member->midway && member->action) {
		member->action = NULL;
		nearcast_transfer_cancel(transfer);
		if (nearcast_transfer_timeout_ns(transfer))
			errx(1, "no step is due after %s's cancel", member->host);
	}
}

/* Waits once, and steps only those that are readable or due. Returns false when all have ended. */
static bool run_once(struct member *members, int count)
{
	struct pollfd fds[MOST_MEMBERS];
	uint64_t timeout_ns = UINT64_MAX;

	for (int i = 0; i < count; i++) {
		struct nearcast_transfer *transfer = members[i].transfer;
		uint64_t own_ns = transfer ? nearcast_transfer_timeout_ns(transfer) : UINT64_MAX;

		fds[i] = (struct pollfd){ transfer ? members[i].fd : -1, POLLIN, 0 };
		timeout_ns = own_ns < timeout_ns ? own_ns : timeout_ns;
	}
	if (timeout_ns == UINT64_MAX)
		return false;
	if (poll(fds, count, (int)((timeout_ns + 999999) / 1000000)) < 0)
		err(1, "poll");
	for (int i = 0; i < count; i++) {
		members[i].wakeups += !!fds[i].revents;
		if (members[i].transfer &&
		    (fds[i].revents || !nearcast_transfer_timeout_ns(members[i].transfer)))
			step(&members[i]);
	}
	return true;
}

int main(int argc, char **argv)
{
	static struct member members[MOST_MEMBERS];
	struct nearcast_options receiving = {
		.size = sizeof(receiving),
		.group = "g",
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.timeout_ms = 20000,
		.no_sync = true,
		.on_progress = on_progress,
	}, sending = receiving;
	unsigned int open_fds = count_open_fds();
	int count = argc - 4;

	if (count < 1 || count > MOST_MEMBERS)
		errx(2,
		     "usage: event_loop NETNS_PREFIX NODE PATH SENDER[:cancel|:finish] RECEIVER[:...]...");
	receiving.node = argv[2];
	sending.node = getenv("NEARCAST_NODE");
	sending.paths = (const char *const *)&argv[3];
	sending.path_count = 1;
	sending.min_receivers = count - 1;
	sending.rate_bits_per_s = RATE;
	for (int i = 0; i < count; i++)
		begin(&members[i], i ? receiving : sending, argv[1], argv[4 + i]);
	while (run_once(members, count))
		;
	if (count_open_fds() != open_fds)
		errx(1, "a descriptor was left open");
	return 0;
}
