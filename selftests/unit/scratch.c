#include "unit/scratch.h"

#include <dirent.h>
#include <fcntl.h>
#include <grp.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define NOBODY 65534

static char root[] = "/tmp/nearcast-test-XXXXXX";
static pid_t janitor;
static int janitor_pipe[2];

static void await_janitor(void)
{
	close(janitor_pipe[1]);
	waitpid(janitor, NULL, 0);
}

/* The janitor sees the end of its pipe however this process ends. */
static void start_janitor(void)
{
	char byte;

	REQUIRE(mkdtemp(root) && chmod(root, 0755) == 0 && pipe2(janitor_pipe, O_CLOEXEC) == 0);
	janitor = fork();
	REQUIRE(janitor >= 0);
	if (janitor == 0) {
		setsid();
		close(janitor_pipe[1]);
		if (read(janitor_pipe[0], &byte, 1) == 0)
			execlp("rm", "rm", "-rf", root, NULL);
		_exit(1);
	}
	close(janitor_pipe[0]);
	atexit(await_janitor);
}

void scratch_enter(void)
{
	char name[] = "XXXXXX";

	if (!janitor)
		start_janitor();
	umask(022);
	REQUIRE(chdir(root) == 0 && mkdtemp(name) && chmod(name, 0777) == 0 && chdir(name) == 0);
}

/* Ends a child after @test. A fatal failure must not jump back into the runner. */
static void run_and_exit(void (*test)(void))
{
	const unsigned int before = CU_get_number_of_failure_records();
	unsigned int seen = 0;
	jmp_buf fatal;

	CU_get_current_test()->pJumpBuf = &fatal;
	if (setjmp(fatal) == 0)
		test();
	for (CU_pFailureRecord failure = CU_get_failure_list(); failure; failure = failure->pNext)
		if (seen++ >= before)
			printf("#   %s:%u: %s\n", failure->strFileName, failure->uiLineNumber,
			       failure->strCondition);
	fflush(stdout);
	_exit(seen != before);
}

/* Returns true in the child, and false in the parent once the child has ended. */
static bool in_child(void)
{
	int status;
	pid_t child;

	fflush(stdout);
	child = fork();
	if (child == 0)
		return true;
	REQUIRE(child > 0 && waitpid(child, &status, 0) == child);
	CU_ASSERT(WIFEXITED(status) && WEXITSTATUS(status) == 0);
	return false;
}

void scratch_as_nobody(void (*test)(void))
{
	if (!in_child())
		return;
	if (setgroups(0, NULL) || setgid(NOBODY) || setuid(NOBODY))
		_exit(1);
	run_and_exit(test);
}

void scratch_with_limit(int resource, rlim_t limit, void (*test)(void))
{
	if (!in_child())
		return;
	signal(SIGXFSZ, SIG_IGN);
	if (setrlimit(resource, &(struct rlimit){ limit, limit }))
		_exit(1);
	run_and_exit(test);
}

void scratch_write(const char *path, const char *text)
{
	FILE *file = fopen(path, "we");

	REQUIRE(file);
	CU_ASSERT(fputs(text, file) >= 0);
	REQUIRE(fclose(file) == 0);
}

void scratch_mkdir(const char *path)
{
	REQUIRE(mkdir(path, 0755) == 0);
}

bool scratch_holds(const char *path, const char *text)
{
	int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
	char content[4096];
	ssize_t bytes;

	if (fd < 0)
		return false;
	bytes = read(fd, content, sizeof(content));
	close(fd);
	return bytes == (ssize_t)strlen(text) && memcmp(content, text, bytes) == 0;
}

struct stat scratch_stat(const char *path)
{
	struct stat status;

	return lstat(path, &status) ? (struct stat){ 0 } : status;
}

mode_t scratch_mode(const char *path)
{
	return scratch_stat(path).st_mode;
}

int scratch_count(const char *directory)
{
	DIR *dir = opendir(directory);
	int count = -2; /* "." and ".." */

	REQUIRE(dir);
	while (readdir(dir))
		count++;
	closedir(dir);
	return count;
}

const char *scratch_repeat(char letter, size_t count)
{
	static char text[8192];

	REQUIRE(count < sizeof(text));
	memset(text, letter, count);
	text[count] = '\0';
	return text;
}

bool scratch_failed(int result, const struct nc_error *error, int code, const char *text)
{
	if (result == -code && strstr(error->text, text))
		return true;
	printf("#   wanted %d \"%s\", got %d \"%s\"\n", -code, text, result,
	       result < 0 ? error->text : "");
	return false;
}
