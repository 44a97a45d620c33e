#include "cli/hosts_file.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "util/grow.h"
#include "util/lines.h"
#include "wire/messages.h"

#define MOST_BYTES (16 << 20)

static int take_name(void *owner, char *line, struct nc_error *error)
{
	struct nc_hosts_file *hosts = owner;
	char **names;

	if (nc_host_name_check(line, error))
		return -EINVAL;
	if (hosts->count == NC_MAX_RECEIVERS)
		return nc_fail(error, E2BIG, "a transfer has at most %d receivers",
			       NC_MAX_RECEIVERS);
	names = nc_grow(hosts->names, &hosts->room, hosts->count + 1, sizeof(*names));
	if (names) {
		hosts->names = names;
		names[hosts->count] = strdup(line);
	}
	if (!names || !names[hosts->count])
		return nc_fail(error, ENOMEM, "no memory for the hosts' names");
	hosts->count++;
	return 0;
}

int nc_hosts_file_read(struct nc_hosts_file *hosts, const char *path, struct nc_error *error)
{
	struct nc_lines lines = { path, "the hosts file", MOST_BYTES, take_name, hosts };
	int count = nc_lines_read(&lines, error);

	if (!count)
		return nc_fail(error, EINVAL, "the hosts file %s names no host", path);
	return MIN(count, 0);
}

void nc_hosts_file_free(struct nc_hosts_file *hosts)
{
	while (hosts->count)
		free(hosts->names[--hosts->count]);
	free(hosts->names);
}
