#include "transport/send/expected_hosts.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#define NAMED_HOSTS 5

static int compare(const void *left, const void *right)
{
	const struct nc_expected_host *a = left, *b = right;

	return strcasecmp(a->name, b->name);
}

int nc_expected_hosts_open(struct nc_expected_hosts *expected, struct nc_call *call)
{
	size_t count = call->options.expected_host_count;
	struct nc_expected_host *hosts;

	if (!count)
		return 0;
	if (count > NC_MAX_RECEIVERS)
		return nc_fail(&call->error, EINVAL, "a transfer has at most %d receivers",
			       NC_MAX_RECEIVERS);
	hosts = expected->hosts = calloc(count, sizeof(*hosts));
	if (!hosts)
		return nc_fail(&call->error, ENOMEM, "no memory for the expected hosts");
	for (size_t i = 0; i < count; i++) {
		hosts[i].name = call->options.expected_hosts[i];
		if (nc_host_name_check(hosts[i].name, &call->error))
			return -EINVAL;
	}
	qsort(hosts, count, sizeof(*hosts), compare);
	for (size_t i = 0; i < count; i++) {
		if (!i || compare(&hosts[expected->count - 1], &hosts[i]))
			hosts[expected->count++] = hosts[i];
	}
	return 0;
}

void nc_expected_hosts_free(struct nc_expected_hosts *expected)
{
	free(expected->hosts);
}

void nc_expected_hosts_forget(struct nc_expected_hosts *expected)
{
	for (size_t i = 0; i < expected->count; i++)
		expected->hosts[i].came = false;
	expected->came = 0;
}

void nc_expected_hosts_mark(struct nc_expected_hosts *expected, const char *name)
{
	struct nc_expected_host key = { .name = name }, *host = NULL;

	if (expected->count)
		host = bsearch(&key, expected->hosts, expected->count, sizeof(key), compare);
	if (!host || host->came)
		return;
	host->came = true;
	expected->came++;
}

struct nc_host_names nc_expected_hosts_name_missing(const struct nc_expected_hosts *expected)
{
	size_t used = 0, named = 0, missing = expected->count - expected->came;
	struct nc_host_names names = {};

	_Static_assert(NAMED_HOSTS * (NC_HOST_BYTES + 2) + 32 < sizeof(names), "they must fit");
	for (size_t i = 0; i < expected->count && named < NAMED_HOSTS; i++) {
		if (!expected->hosts[i].came)
			used += snprintf(names.text + used, sizeof(names) - used, "%s%s",
					 named++ ? ", " : "", expected->hosts[i].name);
	}
	if (named < missing)
		snprintf(names.text + used, sizeof(names) - used, " and %zu more", missing - named);
	return names;
}
