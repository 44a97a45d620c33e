/* A failure's description, carried up to whoever can show it. */
#ifndef NC_UTIL_ERROR_H
#define NC_UTIL_ERROR_H

struct nc_error {
	char text[1024];
};

/* Stores the message and returns -@code, where @code is a positive errno. */
int nc_fail(struct nc_error *error, int code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));

/* Stores the message followed by ": " and errno's text, and returns -errno. */
int nc_fail_errno(struct nc_error *error, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

#endif
