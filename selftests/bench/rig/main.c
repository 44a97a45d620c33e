/*
 * Measures subjects in turns, all on one CPU with their generator and sinks, and prints a row of
 * CSV for each turn: case, subject, round, million packets a second, and ns a packet.
 * Usage: rig ROUNDS CASE,LABEL,SUBJECT,FRAME_BYTES,FANOUT,GROUPS[,RUN]...
 */
#include <err.h>
#include <sched.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench/rig/rig.h"

#define WARM_NS	      (50 * NC_MS)
#define TURN_NS	      (200 * NC_MS)
#define MOST_SUBJECTS 16

/* Returns the time that the steps took. */
static uint64_t run_for(const struct subject *subject, struct rig *rig, uint64_t ns)
{
	uint64_t taken_ns = 0;

	while (taken_ns < ns) {
		uint64_t began_ns = nc_now_ns();

		subject->step(rig);
		taken_ns += nc_now_ns() - began_ns;
		if (subject->tidy)
			subject->tidy(rig);
	}
	return taken_ns;
}

/* Takes a turn for each round's number that comes on @turns, and answers when it is done. */
static void serve(char *words, int turns)
{
	const char *title = strsep(&words, ","), *label = strsep(&words, ",");
	const char *name = strsep(&words, ",");
	const struct subject *subject = subjects;
	struct rig rig = { .run = 1 };
	int round = 0;

	while (name && subject->name && strcmp(subject->name, name) != 0)
		subject++;
	/* NOLINTNEXTLINE(cert-err34-c) */
	if (!words ||
	    sscanf(words, "%u,%u,%u,%u", &rig.frame_bytes, &rig.fanout, &rig.groups, &rig.run) <
		    3 ||
	    !rig.run || !subject->name || rig.frame_bytes <= NC_HEADERS_IPV4 ||
	    rig.frame_bytes > 1440 || rig.fanout > 16 || !rig.groups)
		errx(2, "%s: no such subject, or sizes that it cannot have", title);
	rig_open(&rig);
	subject->start(&rig);
	while (write(turns, &round, sizeof(round)) > 0 && read(turns, &round, sizeof(round)) > 0) {
		uint64_t before;
		double ns;

		run_for(subject, &rig, WARM_NS);
		before = subject->count(&rig);
		ns = run_for(subject, &rig, TURN_NS);
		if (subject->count(&rig) == before)
			errx(1, "%s, %s: nothing came through", title, label);
		ns /= subject->count(&rig) - before;
		printf("%s,%s,%d,%g,%g\n", title, label, round, 1000 / ns, ns);
		fflush(stdout);
	}
	_exit(0);
}

static void await(int turns)
{
	int round;

	if (read(turns, &round, sizeof(round)) <= 0)
		errx(1, "a subject has failed");
}

static int start(char *words)
{
	int ends[2];
	pid_t child = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) ? -1 : fork();

	if (child < 0)
		err(1, "cannot start a subject");
	if (!child) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		serve(words, ends[1]);
	}
	close(ends[1]);
	await(ends[0]);
	return ends[0];
}

int main(int argc, char **argv)
{
	int turns[MOST_SUBJECTS], count = argc - 2;
	cpu_set_t cpus;

	if (count < 1 || count > MOST_SUBJECTS)
		errx(2, "usage: rig ROUNDS CASE,LABEL,SUBJECT,FRAME_BYTES,FANOUT,GROUPS[,RUN]...");
	CPU_ZERO(&cpus);
	CPU_SET(sched_getcpu(), &cpus);
	sched_setaffinity(0, sizeof(cpus), &cpus);
	for (int i = 0; i < count; i++)
		turns[i] = start(argv[2 + i]);
	for (int round = 1; round <= strtol(argv[1], NULL, 10); round++) {
		for (int i = 0; i < count && write(turns[i], &round, sizeof(round)) > 0; i++)
			await(turns[i]);
	}
	for (int i = 0; i < count; i++)
		shutdown(turns[i], SHUT_RDWR);
	while (wait(NULL) > 0)
		;
	return 0;
}
