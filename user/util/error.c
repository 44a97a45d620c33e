#include "util/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

int nc_fail(struct nc_error *error, int code, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(error->text, sizeof(error->text), format, args);
	va_end(args);
	return -code;
}

int nc_fail_errno(struct nc_error *error, const char *format, ...)
{
	char what[sizeof(error->text) - 128]; /* a long path must not push the cause out */
	int code = errno ? errno : EIO;
	va_list args;

	va_start(args, format);
	vsnprintf(what, sizeof(what), format, args);
	va_end(args);
	return nc_fail(error, code, "%s: %s", what, strerror(code));
}
