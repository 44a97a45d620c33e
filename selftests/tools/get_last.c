/*
 * get_last GROUP FOLDER [TRUST_FILE [LEAST_VERSION]]: fetches a group's last published version
 * through the library. It prints the version, or the reason's number and the error.
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "nearcast.h"

int main(int argc, char **argv)
{
	struct nearcast_options options = {
		.size = sizeof(options),
		.node = getenv("NEARCAST_NODE"),
		.key_file = getenv("NEARCAST_KEY_FILE"),
		.timeout_ms = 10000,
		.no_sync = true,
		.last_of_group = true,
	};
	struct nearcast_result *result;
	int status;

	if (argc < 3)
		return 2;
	options.group = argv[1];
	options.folder = argv[2];
	options.trust_file = argc > 3 ? argv[3] : NULL;
	options.least_version = argc > 4 ? strtoull(argv[4], NULL, 10) : 0;
	result = nearcast_get(&options);
	if (!result)
		return 1;
	status = result->status != NEARCAST_OK;
	if (status)
		printf("reason %d: %s\n", result->reason, result->error);
	else
		printf("%" PRIu64 "\n", result->version);
	nearcast_result_free(result);
	return status;
}
