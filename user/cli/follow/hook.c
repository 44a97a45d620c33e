#include "cli/follow/hook.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/stop_flag.h"

#define FACTS	   9
#define GRACE_S	   5 /* from SIGTERM to SIGKILL */
#define TICK_MS	   50
#define CANNOT_RUN 127 /* the shell's status for that */

enum {
	STATE_FD = 3,
	ALIVE_FD,
	FIRST_FREE_FD
}; /* the runner's descriptors */

struct environment {
	char **list; /* the facts, and then what is inherited */
	size_t facts, count;
};

static const int stop_signals[] = { SIGTERM, SIGINT, SIGHUP };

__attribute__((format(printf, 2, 3))) static void add_fact(struct environment *environment,
							   const char *format, ...)
{
	va_list args;
	char *text;

	va_start(args, format);
	if (vasprintf(&text, format, args) >= 0)
		environment->list[environment->facts++] = text;
	va_end(args);
}

static void inherit(struct environment *environment, char *variable)
{
	for (size_t i = 0; i < environment->facts; i++) {
		if (!strncmp(variable, environment->list[i],
			     strcspn(environment->list[i], "=") + 1))
			return;
	}
	environment->list[environment->count++] = variable;
}

static bool make_environment(struct environment *environment, const struct nc_hook *hook,
			     const struct nc_follow_record *record)
{
	size_t inherited = 0;

	while (environ[inherited])
		inherited++;
	environment->list = calloc(FACTS + inherited + 1, sizeof(char *));
	if (!environment->list)
		return false;
	add_fact(environment, "NEARCAST_GROUP=%s", hook->group);
	add_fact(environment, "NEARCAST_OUTPUT=%s", hook->output);
	add_fact(environment, "NEARCAST_HOST=%s", hook->host);
	add_fact(environment, "NEARCAST_VERSION=%" PRIu64, (uint64_t)be64toh(record->version));
	add_fact(environment, "NEARCAST_ROOT=%s", record->root);
	add_fact(environment, "NEARCAST_SIGNER=%s", record->signer);
	add_fact(environment, "NEARCAST_BYTES=%" PRIu64, (uint64_t)be64toh(record->bytes));
	add_fact(environment, "NEARCAST_FILES=%" PRIu64, (uint64_t)be64toh(record->files));
	add_fact(environment, "NEARCAST_AGAIN=%d", hook->again);
	environment->count = environment->facts;
	for (size_t i = 0; i < inherited; i++)
		inherit(environment, environ[i]);
	return environment->facts == FACTS;
}

static void free_environment(struct environment *environment)
{
	while (environment->facts)
		free(environment->list[--environment->facts]);
	free(environment->list);
}

/* The next three run in children of a process with threads, so they make only system calls. */

/* It leads a process group, so that all that it starts can be stopped. */
static void become_shell(const char *command, char **environment, pid_t runner)
{
	char *const argv[] = { "sh", "-c", "--", (char *)command, NULL };
	int input = open("/dev/null", O_RDONLY | O_CLOEXEC);
	sigset_t none;

	setpgid(0, 0);
	signal(SIGPIPE, SIG_DFL);
	signal(SIGXFSZ, SIG_DFL);
	signal(SIGTERM, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
	/* Standard output is for data and JSON. */
	if (!prctl(PR_SET_PDEATHSIG, SIGKILL) && getppid() == runner && input >= 0 &&
	    dup2(input, STDIN_FILENO) >= 0 && dup2(STDERR_FILENO, STDOUT_FILENO) >= 0)
		execve("/bin/sh", argv, environment);
	_exit(CANNOT_RUN);
}

/* A hook that fails after it was told to stop has been interrupted, whatever its status. */
static struct nc_hook_outcome await_shell(pid_t shell, const sigset_t *signals)
{
	bool stopped = false;
	int status = 0;

	while (waitpid(shell, &status, WNOHANG) != shell) {
		int number = sigwaitinfo(signals, NULL);

		if (number < 0 || number == SIGCHLD)
			continue;
		kill(-shell, number == SIGALRM ? SIGKILL : SIGTERM);
		if (!stopped)
			alarm(GRACE_S);
		stopped = true;
	}
	if (WIFSIGNALED(status))
		return (struct nc_hook_outcome){ NC_HOOK_KILLED, WTERMSIG(status) };
	if (stopped && WEXITSTATUS(status))
		return (struct nc_hook_outcome){ NC_HOOK_KILLED, SIGTERM };
	return (struct nc_hook_outcome){ NC_HOOK_EXITED, WEXITSTATUS(status) };
}

/* All signals are blocked. It keeps no socket or output of the follower's open. */
static void become_runner(const char *command, char **environment,
			  const struct nc_follow_state *state, int alive_fd)
{
	int state_fd = fcntl(state->fd, F_DUPFD, FIRST_FREE_FD);
	pid_t self = getpid(), shell;
	sigset_t signals;

	alive_fd = fcntl(alive_fd, F_DUPFD, FIRST_FREE_FD);
	if (dup3(state_fd, STATE_FD, O_CLOEXEC) < 0 || dup3(alive_fd, ALIVE_FD, O_CLOEXEC) < 0)
		_exit(EXIT_FAILURE);
	closefrom(FIRST_FREE_FD);
	signal(SIGCHLD, SIG_DFL);
	sigemptyset(&signals);
	sigaddset(&signals, SIGCHLD);
	sigaddset(&signals, SIGALRM);
	for (size_t i = 0; i < ARRAY_SIZE(stop_signals); i++) {
		if (signal(stop_signals[i], SIG_DFL) == SIG_IGN && stop_signals[i] != SIGTERM)
			signal(stop_signals[i], SIG_IGN);
		else
			sigaddset(&signals, stop_signals[i]);
	}
	shell = fork();
	if (shell < 0)
		_exit(EXIT_FAILURE);
	if (!shell)
		become_shell(command, environment, self);
	setpgid(shell, shell);
	_exit(!nc_follow_state_note_hook(STATE_FD, state->sync, await_shell(shell, &signals)));
}

static void await_runner(pid_t runner, int alive_fd, const volatile sig_atomic_t *cancel)
{
	bool told = false;

	while (poll(&(struct pollfd){ .fd = alive_fd, .events = POLLIN }, 1, TICK_MS) <= 0) {
		if (nc_stop_flag_is_set(cancel) && !told)
			told = !kill(runner, SIGTERM);
	}
	TEMP_FAILURE_RETRY(waitpid(runner, NULL, 0));
}

static int start_and_await(const struct nc_hook *hook, char **environment,
			   const struct nc_follow_state *state, struct nc_error *error)
{
	sigset_t all, before;
	int alive[2], err = 0;
	pid_t runner;

	if (pipe2(alive, O_CLOEXEC))
		return nc_fail_errno(error, "cannot start its hook");
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	runner = fork();
	if (!runner)
		become_runner(hook->command, environment, state, alive[1]);
	if (runner < 0)
		err = nc_fail_errno(error, "cannot start its hook");
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	close(alive[1]);
	if (!err)
		await_runner(runner, alive[0], hook->cancel);
	close(alive[0]);
	return err;
}

int nc_hook_run(const struct nc_hook *hook, struct nc_follow_state *state, struct nc_error *error)
{
	struct environment environment = {};
	int err = make_environment(&environment, hook, &state->record)
			  ? start_and_await(hook, environment.list, state, error)
			  : nc_fail(error, ENOMEM, "no memory to start its hook");

	free_environment(&environment);
	return err ?: nc_follow_state_lock_hook(state, error);
}

bool nc_hook_is_unfinished(struct nc_hook_outcome outcome)
{
	bool from_outside = outcome.number == SIGKILL;

	for (size_t i = 0; i < ARRAY_SIZE(stop_signals); i++)
		from_outside |= outcome.number == stop_signals[i];
	return outcome.ending == NC_HOOK_DUE || (outcome.ending == NC_HOOK_KILLED && from_outside);
}

int nc_hook_check(struct nc_hook_outcome outcome, struct nc_error *error)
{
	if (outcome.ending == NC_HOOK_DUE)
		return nc_fail(error, EINTR, "its hook was interrupted");
	if (outcome.ending == NC_HOOK_KILLED)
		return nc_fail(error, EINTR, "its hook was killed by signal %u", outcome.number);
	return outcome.number
		       ? nc_fail(error, EIO, "its hook exited with status %u", outcome.number)
		       : 0;
}
