#include "node/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "util/text.h"

#define BURST_LINES 500
#define LINE_NS	    (200 * NC_MS)

void nc_log(const char *format, ...)
{
	static uint64_t paid_until_ns, dropped;
	uint64_t now_ns = nc_now_ns();
	char line[1200], safe[2400];
	va_list args;

	if (paid_until_ns > now_ns + BURST_LINES * LINE_NS) {
		dropped++;
		return;
	}
	paid_until_ns = MAX(paid_until_ns, now_ns) + LINE_NS;
	if (dropped)
		fprintf(stderr, "nearcastd: %llu lines left out\n", (unsigned long long)dropped);
	dropped = 0;
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	fprintf(stderr, "nearcastd: %s\n", nc_printable(safe, sizeof(safe), line));
}
