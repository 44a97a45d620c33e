#include "gateway/log.h"

#include <pthread.h>
#include <stdarg.h>
#include <stdio.h>

#include "util/text.h"

#define LINES_PER_S 100

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t second, lines;

void nc_gateway_log(const char *format, ...)
{
	char text[2048], safe[4096];
	uint64_t now_s;
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);

	pthread_mutex_lock(&lock);
	now_s = nc_now_ns() / NC_SEC;
	if (now_s != second) {
		if (lines > LINES_PER_S)
			fprintf(stderr, "nearcast gateway: %llu lines were left out\n",
				(unsigned long long)lines - LINES_PER_S);
		second = now_s;
		lines = 0;
	}
	if (++lines <= LINES_PER_S)
		fprintf(stderr, "nearcast gateway: %s\n", nc_printable(safe, sizeof(safe), text));
	pthread_mutex_unlock(&lock);
}
