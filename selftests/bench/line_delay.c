/*
 * line_delay write COUNT GAP_US: writes lines that hold the time, that far apart.
 * line_delay read: reads them, and prints their number and their delays in microseconds as JSON.
 * Both must run on one machine, as they share its clock.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/base.h"

#define MOST_LINES 100000

static int write_lines(unsigned long count, unsigned long gap_us)
{
	for (unsigned long i = 0; i < count; i++) {
		usleep(gap_us);
		if (dprintf(STDOUT_FILENO, "%" PRIu64 "\n", nc_now_ns()) < 0)
			return EXIT_FAILURE;
	}
	return EXIT_SUCCESS;
}

static int compare(const void *left, const void *right)
{
	const uint64_t *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

static int read_lines(void)
{
	static uint64_t delays_us[MOST_LINES];
	size_t count = 0;
	char line[32];

	while (count < MOST_LINES && fgets(line, sizeof(line), stdin))
		delays_us[count++] = (nc_now_ns() - strtoull(line, NULL, 10)) / NC_US;
	if (!count)
		return EXIT_FAILURE;
	qsort(delays_us, count, sizeof(*delays_us), compare);
	printf("{\"lines\": %zu, \"median\": %" PRIu64 ", \"p99\": %" PRIu64 "}\n", count,
	       delays_us[count / 2], delays_us[count * 99 / 100]);
	return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
	if (argc == 4 && !strcmp(argv[1], "write"))
		return write_lines(strtoul(argv[2], NULL, 10), strtoul(argv[3], NULL, 10));
	if (argc == 2 && !strcmp(argv[1], "read"))
		return read_lines();
	fprintf(stderr, "usage: line_delay write COUNT GAP_US | line_delay read\n");
	return 2;
}
