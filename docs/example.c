/*
 * Sends a path to a group, or receives one, with libnearcast:
 *
 *	cc example.c $(pkg-config --cflags --libs nearcast) -o example
 *	./example send GROUP PATH
 *	./example recv GROUP FOLDER
 */
#include <inttypes.h>
#include <nearcast.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, const char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.timeout_ms = 30000,
	};
	struct nearcast_result *result;
	int status;

	if (argc == 4 && !strcmp(argv[1], "send")) {
		options.group = argv[2];
		options.paths = &argv[3];
		options.path_count = 1;
		result = nearcast_send(&options);
	} else if (argc == 4 && !strcmp(argv[1], "recv")) {
		options.group = argv[2];
		options.folder = argv[3];
		result = nearcast_recv(&options);
	} else {
		fputs("usage: example send GROUP PATH | example recv GROUP FOLDER\n", stderr);
		return NEARCAST_INVALID;
	}
	if (!result)
		return NEARCAST_FAILED;
	/* The error may hold any bytes; a real program would escape it for a terminal. */
	if (result->error)
		fprintf(stderr, "%s\n", result->error);
	else
		printf("%" PRIu64 " bytes verified\n", result->bytes);
	status = result->status;
	nearcast_result_free(result);
	return status;
}
