#include "cli/screen.h"

#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#define ENTER "\033[?1049h\033[?25l\033[?7l" /* another screen, no cursor, no wrapping */
#define LEAVE "\033[?7h\033[?25h\033[?1049l"

static volatile sig_atomic_t leaving;
static struct termios before;
static bool taken, has_keys;

static void on_signal(int number)
{
	leaving |= number != SIGWINCH;
}

void nc_screen_open(bool live)
{
	static const int signals[] = { SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGWINCH };
	struct termios keys;

	taken = live && isatty(STDOUT_FILENO);
	if (!taken)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		sigaction(signals[i], &(struct sigaction){ .sa_handler = on_signal }, NULL);
	has_keys = !tcgetattr(STDIN_FILENO, &before);
	keys = before;
	keys.c_lflag &= ~(ICANON | ECHO);
	keys.c_cc[VSUSP] = _POSIX_VDISABLE; /* which would leave the shell on this screen */
	if (has_keys)
		tcsetattr(STDIN_FILENO, TCSANOW, &keys);
	fputs(ENTER, stdout);
}

void nc_screen_close(void)
{
	if (taken)
		fputs(LEAVE, stdout);
	if (has_keys)
		tcsetattr(STDIN_FILENO, TCSAFLUSH, &before);
}

void nc_screen_show(char *page)
{
	struct winsize size = {};

	if (taken) {
		ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
		for (int row = 1; page && (!size.ws_row || row <= size.ws_row); row++)
			printf("\033[%dH\033[K%s", row, strsep(&page, "\n"));
		fputs(page ? "" : "\033[J", stdout);
	} else {
		puts(page);
	}
	fflush(stdout);
}

bool nc_screen_wait(uint64_t ms)
{
	struct pollfd keys = { .fd = has_keys ? STDIN_FILENO : -1, .events = POLLIN };
	char key;

	if (!leaving && poll(&keys, 1, MIN(ms, INT_MAX)) > 0)
		leaving |= read(keys.fd, &key, 1) != 1 || key == 'q' || key == 'Q';
	return !leaving && !ferror(stdout);
}
