#include "cli/follow/poller.h"

#include <errno.h>
#include <stdio.h>

#include "util/stop_flag.h"
#include "util/thread.h"

#define PERIOD_NS  (3 * NC_SEC)
#define TIMEOUT_MS 3000

_Static_assert(PERIOD_NS / NC_MS + 2 * TIMEOUT_MS <= NEARCAST_REPORT_HOST_MS,
	       "the host must not seem silent");

/* A failure is left to the next round, and the receiver tells of a node that is down. */
static void report(const struct nc_poller *poller, const struct nc_host_news *news)
{
	const struct nearcast_host host = {
		.name = poller->host,
		.root = *news->record.root ? news->record.root : NULL,
		.error = *news->error ? news->error : NULL,
		.version = be64toh(news->record.version),
		.arrived_ns = be64toh(news->record.arrived_ns),
	};

	nearcast_result_free(nearcast_report_host(&poller->options, &host));
}

/* A fetch that refuses every version fetches nothing, and says which there is. */
static void look_up(struct nc_poller *poller)
{
	struct nearcast_options options = poller->options;
	struct nearcast_result *result;

	options.last_of_group = true;
	options.least_version = UINT64_MAX;
	options.fd = -1;
	result = nearcast_get(&options);
	if (result)
		poller->published = result->reason == NEARCAST_OUTDATED ? result->version : 0;
	nearcast_result_free(result);
}

static void *run(void *context)
{
	struct nc_poller *poller = context;
	uint64_t due_ns = NC_NEVER;

	pthread_mutex_lock(&poller->lock);
	while (!poller->stopping) {
		struct nc_host_news news = poller->news;
		uint64_t now_ns = nc_now_ns(), wake_ns = MIN(due_ns, now_ns + PERIOD_NS);

		if (!poller->urgent && now_ns < due_ns) {
			pthread_cond_clockwait(
				&poller->wake, &poller->lock, CLOCK_MONOTONIC,
				&(struct timespec){ wake_ns / NC_SEC, wake_ns % NC_SEC });
			continue;
		}
		poller->urgent = false;
		pthread_mutex_unlock(&poller->lock);
		report(poller, &news);
		if (poller->looks_up)
			look_up(poller);
		/* The waits vary, so that a fleet that took a version together drifts apart. */
		due_ns = nc_now_ns() + PERIOD_NS - nc_random_id() % (PERIOD_NS / 2);
		pthread_mutex_lock(&poller->lock);
	}
	pthread_mutex_unlock(&poller->lock);
	return NULL;
}

int nc_poller_start(struct nc_poller *poller, const struct nearcast_options *options,
		    const char *host, bool looks_up, struct nc_error *error)
{
	*poller = (struct nc_poller){
		.options = {
			.size = sizeof(poller->options),
			.node = options->node,
			.key_file = options->key_file,
			.group = options->group,
			.timeout_ms = TIMEOUT_MS,
			.cancel = &poller->stopping,
		},
		.host = host,
		.looks_up = looks_up,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.wake = PTHREAD_COND_INITIALIZER,
	};
	if (!nc_thread_start(&poller->thread, run, poller))
		return nc_fail(error, EAGAIN, "cannot start a thread");
	return 0;
}

void nc_poller_stop(struct nc_poller *poller)
{
	pthread_mutex_lock(&poller->lock);
	nc_stop_flag_set(&poller->stopping);
	pthread_mutex_unlock(&poller->lock);
	pthread_cond_signal(&poller->wake);
	pthread_join(poller->thread, NULL);
}

void nc_poller_tell(struct nc_poller *poller, const struct nc_follow_record *record,
		    const char *error)
{
	pthread_mutex_lock(&poller->lock);
	poller->news.record = *record;
	snprintf(poller->news.error, sizeof(poller->news.error), "%.*s", NC_REASON_BYTES - 1,
		 error ?: "");
	poller->urgent = true;
	pthread_mutex_unlock(&poller->lock);
	pthread_cond_signal(&poller->wake);
}
