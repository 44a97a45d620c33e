/* nearcast_get(): pulls a published name's blocks through the host's node, several at a time. */
#include <errno.h>
#include <stdlib.h>

#include "files/sink/assembly.h"
#include "util/pool.h"
#include "transport/pull/name_client.h"

#define LANES	      12
#define FIRST_WIDTH   4
#define LEAST_WIDTH   2
#define QUEUE_NS      (1500 * NC_MS) /* half of what a node keeps a ready block in memory for */
#define MOST_FAILURES 4
#define RETRY_NS      (250 * NC_MS)
#define ABSENT_NS     (2 * NC_SEC) /* for a replica that is being registered, or migrated */

enum lane_state {
	LANE_IDLE,
	LANE_WORKING, /* the pool has it */
	LANE_PULLING,
	LANE_RESTING, /* until retry_ns, and until few enough others are pulling */
	LANE_EARLY,   /* verified, but a block before it has yet to be written */
};

/* Carries one block at a time. The pool writes the fields from `wanted` on. */
struct lane {
	struct getter *getter;
	enum lane_state state;
	struct nc_pull pull;
	struct nc_job job;
	uint64_t retry_ns, absent_since_ns, ready_ns;
	unsigned int failures;
	uint8_t *data;

	struct nc_wanted wanted;
	bool full, verified, written;
	int outcome; /* an enum nc_next, or a failure */
	struct nc_sink_progress so_far;
};

struct getter {
	struct nc_name_client client;
	struct nc_publication publication;
	struct nc_assembly *assembly; /* for the jobs' commits, with `broken` and `work_error` */
	bool broken;
	struct nc_error work_error;
	struct nc_pool pool;
	struct nc_job_queue queue;
	struct lane lanes[LANES];
	unsigned int width; /* the lanes that may pull at a time */
	uint64_t pulled_ns; /* when the last block became whole */
	struct nc_sink_progress so_far;
	uint64_t progress_ns, progress;
	bool unreachable;
	int err;
};

#define FAIL(getter, code, ...) \
	((getter)->err = (getter)->err ?: nc_fail(&(getter)->client.call->error, code, __VA_ARGS__))

static void verify(struct nc_job *job)
{
	struct lane *lane = container_of(job, struct lane, job);
	const struct nc_block_ref *ref = &lane->wanted.ref;

	if (lane->full && !lane->verified)
		lane->verified = nc_block_verify(&ref->id, lane->data, ntohl(ref->bytes));
}

/* Writes the lane's block if it has a good one, and then finds it another. */
static void commit(struct nc_job *job)
{
	struct lane *lane = container_of(job, struct lane, job);
	struct getter *getter = lane->getter;

	lane->outcome = NC_NEXT_WAIT;
	lane->written = false;
	if (getter->broken)
		return;
	if (lane->full && lane->verified && nc_assembly_can_put(getter->assembly, &lane->wanted)) {
		lane->outcome = nc_assembly_put(getter->assembly, &lane->wanted, lane->data,
						&getter->work_error);
		lane->full = false;
		lane->written = true;
	}
	if (!lane->full && lane->outcome >= 0)
		lane->outcome =
			nc_assembly_next(getter->assembly, &lane->wanted, &getter->work_error);
	getter->broken = lane->outcome < 0;
	lane->so_far = nc_assembly_progress(getter->assembly);
}

static void worked(struct nc_job *job);

static void submit(struct lane *lane)
{
	lane->state = LANE_WORKING;
	nc_pool_submit(&lane->getter->queue, &lane->job,
		       (struct nc_job_stages){ NULL, verify, commit, worked });
}

static void on_failed(struct lane *lane, uint64_t now_ns)
{
	struct getter *getter = lane->getter;
	bool absent = lane->pull.answer.status == NC_OPEN_ABSENT;

	getter->unreachable = !absent;
	lane->absent_since_ns = absent ? lane->absent_since_ns ?: now_ns : 0;
	lane->state = LANE_RESTING;
	lane->retry_ns = now_ns + RETRY_NS;
	if (absent && now_ns > lane->absent_since_ns + ABSENT_NS)
		FAIL(getter, ENOENT, "no node has a good copy of block %s; publish '%s' again",
		     nc_block_format(&lane->wanted.ref.id).text, getter->publication.name);
}

/* Behind a slow link, blocks that wait for their turn would take the node's memory, or be lost. */
static void adjust_width(const struct lane *lane, uint64_t now_ns)
{
	struct getter *getter = lane->getter;
	uint64_t turn_ns = now_ns - MAX(lane->ready_ns, getter->pulled_ns);

	getter->width = CLAMP(QUEUE_NS / (turn_ns + 1), LEAST_WIDTH, MIN(getter->width + 1, LANES));
	getter->pulled_ns = now_ns;
}

static void on_pull_changed(struct nc_pull *pull)
{
	struct lane *lane = container_of(pull, struct lane, pull);
	struct nearcast_result *result = &lane->getter->client.call->result;

	if (pull->state == NC_PULL_FAILED) {
		on_failed(lane, nc_now_ns());
	} else if (pull->state == NC_PULL_WHOLE) {
		result->moved_bytes += pull->pieces.bytes;
		result->origin_bytes +=
			pull->answer.source == NC_FROM_ORIGIN ? pull->pieces.bytes : 0;
		adjust_width(lane, nc_now_ns());
		lane->full = true;
		lane->verified = false;
		submit(lane);
	} else if (!(lane->data = lane->data ?: malloc(NC_MAX_REPLICA_BYTES)) ||
		   !nc_pull_start(pull, lane->data, nc_now_ns())) {
		FAIL(lane->getter, ENOMEM, "no memory for a block");
	} else {
		lane->ready_ns = lane->ready_ns ?: nc_now_ns();
	}
}

static void fetch(struct lane *lane, uint8_t flags)
{
	struct nc_name_client *client = &lane->getter->client;

	lane->state = LANE_PULLING;
	lane->ready_ns = 0;
	lane->pull = (struct nc_pull){
		.request = {
			.ref = lane->wanted.ref,
			.target = lane->getter->publication.origin,
			.mtu = htons(client->channel.mtu),
			.flags = NC_OPEN_SEEK | flags,
		},
		.patience_ns = NC_UNREACHABLE_NS,
		.changed = on_pull_changed,
	};
	if (!nc_pull_open(&client->puller, &lane->pull, &client->channel.node, nc_now_ns()))
		FAIL(lane->getter, ENOMEM, "no memory for a pull");
}

/* A block that has been written may be the one that others wait for. */
static void wake_others(struct getter *getter)
{
	for (struct lane *lane = getter->lanes; lane < getter->lanes + LANES; lane++) {
		if (lane->state == LANE_IDLE || lane->state == LANE_EARLY)
			submit(lane);
	}
}

static void worked(struct nc_job *job)
{
	struct lane *lane = container_of(job, struct lane, job);
	struct getter *getter = lane->getter;

	if (lane->outcome < 0)
		FAIL(getter, -lane->outcome, "%s", getter->work_error.text);
	if (getter->err)
		return;
	getter->so_far = lane->so_far;
	if (lane->written || lane->outcome != NC_NEXT_WAIT)
		wake_others(getter);
	if (lane->full && !lane->verified) {
		getter->client.call->result.bad_segments++;
		lane->full = false;
		if (++lane->failures == MOST_FAILURES)
			FAIL(getter, EBADMSG,
			     "block %s failed its SHA-256 check %d times; something on the path damages data",
			     nc_block_format(&lane->wanted.ref.id).text, MOST_FAILURES);
		fetch(lane, NC_OPEN_SUSPECT);
	} else if (lane->outcome == NC_NEXT_FETCH) {
		lane->failures = lane->absent_since_ns = 0;
		lane->pull.request.flags = 0;
		lane->state = LANE_RESTING;
		lane->retry_ns = nc_now_ns();
	} else if (lane->outcome == NC_NEXT_REUSED) {
		submit(lane);
	} else {
		lane->state = lane->full ? LANE_EARLY : LANE_IDLE;
	}
}

/* Starts the lane that has rested longest, if one may start. */
static bool start_next(struct getter *getter, uint64_t now_ns)
{
	struct lane *next = NULL;
	unsigned int pulling = 0;

	for (struct lane *lane = getter->lanes; lane < getter->lanes + LANES; lane++) {
		pulling += lane->state == LANE_PULLING;
		if (lane->state == LANE_RESTING && (!next || lane->retry_ns < next->retry_ns))
			next = lane;
	}
	if (!next || next->retry_ns > now_ns || pulling >= getter->width)
		return false;
	fetch(next, next->pull.request.flags);
	return true;
}

static void tend(struct getter *getter, uint64_t now_ns)
{
	struct nc_name_client *client = &getter->client;
	struct nc_call *call = client->call;
	struct nearcast_progress progress = {
		.started = true,
		.bytes = getter->so_far.bytes,
		.total_bytes = be64toh(getter->publication.content_bytes),
	};

	while (start_next(getter, now_ns))
		;
	for (struct lane *lane = getter->lanes; lane < getter->lanes + LANES; lane++) {
		/* A slow disk or reader is not the transfer's lack of progress. */
		if (lane->state == LANE_WORKING)
			getter->progress_ns = now_ns;
	}
	if (getter->progress != client->puller.count.progress)
		getter->progress_ns = now_ns;
	getter->progress = client->puller.count.progress;
	getter->err = getter->err ?: nc_call_progress(call, &progress, now_ns);
	if (getter->err || now_ns < getter->progress_ns + call->timeout_ns)
		return;
	if (client->channel.heard_ns + call->timeout_ns / 2 < now_ns)
		getter->err = nc_channel_fail_silent(&client->channel, &call->error);
	else if (getter->unreachable)
		getter->err = nc_name_client_fail_unreachable(client, &getter->publication);
	else
		FAIL(getter, ETIMEDOUT, "no progress for %g s: the node sends no blocks",
		     call->timeout_ns / 1e9);
}

static int download(struct getter *getter)
{
	getter->progress_ns = nc_now_ns();
	getter->width = FIRST_WIDTH;
	for (size_t i = 0; i < LANES; i++)
		getter->lanes[i].getter = getter;
	submit(getter->lanes);
	while (!getter->err && !getter->so_far.whole) {
		getter->err =
			nc_name_client_step(&getter->client, getter->pool.event_fd) ?: getter->err;
		nc_pool_collect(&getter->pool);
		if (!getter->so_far.whole)
			tend(getter, nc_now_ns());
	}
	return getter->err;
}

static int get(struct getter *getter, struct nc_call *call)
{
	struct nc_sink_target target = nc_call_target(call);
	const struct nc_block_ref *root;
	int err = nc_name_client_open(&getter->client, call);

	err = err ?: nc_name_client_ask_known(&getter->client, NC_NAME_LOOK_UP);
	getter->publication = getter->client.answer.publications[0];
	root = nc_publication_root(&getter->publication);
	if (!err)
		nc_call_set_root(call, &root->id);
	err = err
		      ?: nc_assembly_open(&getter->assembly, &target, call->options.group, root,
					  &call->error);
	nc_pool_add_queue(&getter->pool, &getter->queue);
	err = err ?: nc_pool_open(&getter->pool, NULL, &call->error);
	return err ?: download(getter);
}

static int run(struct nc_call *call)
{
	struct getter *getter = calloc(1, sizeof(*getter));
	struct nearcast_result *result = &call->result;
	uint64_t began_ns = nc_now_ns();
	int err;

	if (!getter)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	err = get(getter, call);
	nc_pool_close(&getter->pool);
	nc_assembly_close(getter->assembly);
	for (size_t i = 0; i < LANES; i++) {
		nc_pull_end(&getter->lanes[i].pull);
		free(getter->lanes[i].data);
	}
	result->bytes = getter->so_far.bytes;
	result->reused_bytes = getter->so_far.reused_bytes;
	result->files = getter->so_far.files;
	result->seconds = (nc_now_ns() - began_ns) / 1e9;
	result->data_packets = getter->client.puller.count.packets;
	result->lost_packets = getter->client.puller.count.lost_packets;
	result->nacks = getter->client.puller.count.asks;
	nc_name_client_close(&getter->client);
	free(getter);
	return err;
}

struct nearcast_result *nearcast_get(const struct nearcast_options *options)
{
	return nc_call_run(options, run);
}
