/*
 * nearcast_get(), nearcast_warm() and nearcast_list_files(): pulls a published name's blocks
 * several at a time, and hands them to its assembly in the order that it can take them.
 */
#include <errno.h>
#include <stdlib.h>

#include "files/sink/assembly.h"
#include "transport/pull/download.h"
#include "transport/pull/kept_blocks.h"
#include "transport/pull/look_up.h"

/*
 * A block weighs one unit for each 128 KiB, up to FULL_WEIGHT. So many small blocks are under way
 * at once, or a few large ones.
 */
#define UNIT_BYTES  (128U << 10)
#define FULL_WEIGHT 8U
#define LANES	    (12 * FULL_WEIGHT) /* also the most weight that is in memory */
#define FIRST_WIDTH (4 * FULL_WEIGHT)
#define LEAST_WIDTH (2 * FULL_WEIGHT)
#define QUEUE_NS    (1500 * NC_MS) /* half of what a node keeps a ready block in memory for */
#define MOST_JOBS   12

enum purpose {
	GET,
	WARM, /* the node fetches the content, and none of it comes here */
	LIST, /* only the listing is fetched */
};

enum lane_state {
	LANE_IDLE,
	LANE_WORKING, /* the pool has it */
	LANE_WAITING, /* until the others weigh little enough */
	LANE_FETCHING,
	LANE_EARLY, /* verified, but a block before it has yet to be written */
	LANE_STATES,
};

/* Carries one block at a time. The pool writes the fields from `wanted` on. */
struct lane {
	struct getter *getter;
	enum lane_state state;
	TAILQ_ENTRY(lane) link;
	unsigned int weight;
	struct nc_download download;
	struct nc_job job;

	struct nc_wanted wanted;
	bool full, written;
	int outcome; /* an enum nc_next, or a failure */
	struct nc_sink_progress so_far;
};

struct getter {
	struct nc_name_client client;
	struct nc_publication publication;
	struct nc_downloader downloader;
	struct nc_assembly *assembly; /* for the jobs' commits, with `broken` and `work_error` */
	bool broken;
	struct nc_error work_error;
	struct nc_pool pool;
	struct nc_job_queue queue;

	struct lane lanes[LANES];
	TAILQ_HEAD(, lane) in_state[LANE_STATES]; /* each in the order of coming */
	unsigned int jobs;
	unsigned int fetching_weight, held_weight;
	unsigned int width; /* the weight that may be fetched at a time */
	uint64_t pulled_ns; /* when the last block came */
	struct nc_sink_progress so_far;

	enum purpose purpose;
	struct nc_ref_list described, warmed; /* by `warm`: the root and its parts; all blocks */
	int err;
};

#define FAIL(getter, code, ...) \
	((getter)->err = (getter)->err ?: nc_fail(&(getter)->client.call->error, code, __VA_ARGS__))

static void set_state(struct lane *lane, enum lane_state state)
{
	struct getter *getter = lane->getter;

	TAILQ_REMOVE(&getter->in_state[lane->state], lane, link);
	getter->jobs += (state == LANE_WORKING) - (lane->state == LANE_WORKING);
	lane->state = state;
	TAILQ_INSERT_TAIL(&getter->in_state[state], lane, link);
}

/* Writes the lane's block if it has one, and then finds it another. */
static void commit(struct nc_job *job)
{
	struct lane *lane = container_of(job, struct lane, job);
	struct getter *getter = lane->getter;

	lane->outcome = NC_NEXT_WAIT;
	lane->written = false;
	if (getter->broken)
		return;
	if (lane->full && nc_assembly_can_put(getter->assembly, &lane->wanted)) {
		lane->outcome =
			nc_assembly_put(getter->assembly, &lane->wanted,
					nc_download_plain(&lane->download), &getter->work_error);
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
	set_state(lane, LANE_WORKING);
	nc_pool_submit_serial(&lane->getter->queue, &lane->job, commit, worked);
}

/* After a step of the assembly, the earliest block may have its turn, and more may be wanted. */
static void wake_others(struct getter *getter)
{
	struct lane *lane, *earliest = NULL;

	TAILQ_FOREACH(lane, &getter->in_state[LANE_EARLY], link) {
		if (!earliest || lane->wanted.place < earliest->wanted.place)
			earliest = lane;
	}
	if (earliest)
		submit(earliest);
	lane = TAILQ_FIRST(&getter->in_state[LANE_IDLE]);
	if (lane && getter->jobs < MOST_JOBS)
		submit(lane);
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
	if (lane->written) {
		nc_download_release(&lane->download);
		getter->held_weight -= lane->weight;
	}
	if (lane->written || lane->outcome != NC_NEXT_WAIT)
		wake_others(getter);
	if (lane->outcome == NC_NEXT_FETCH)
		set_state(lane, LANE_WAITING);
	else if (lane->outcome == NC_NEXT_REUSED)
		submit(lane);
	else
		set_state(lane, lane->full ? LANE_EARLY : LANE_IDLE);
}

/* Behind a slow link, blocks that wait for their turn would take the node's memory, or be lost. */
static void adjust_width(const struct lane *lane, uint64_t now_ns)
{
	struct getter *getter = lane->getter;
	uint64_t turn_ns = now_ns - MAX(lane->download.ready_ns, getter->pulled_ns);

	getter->width = CLAMP(QUEUE_NS * lane->weight / (turn_ns + 1), LEAST_WIDTH,
			      MIN(getter->width + lane->weight, LANES));
	getter->pulled_ns = now_ns;
}

static void on_downloaded(struct nc_download *download)
{
	struct lane *lane = container_of(download, struct lane, download);
	struct getter *getter = lane->getter;

	if (getter->purpose == WARM &&
	    (!nc_ref_list_add(&getter->warmed, &download->ref) ||
	     (!download->node_only && !nc_ref_list_add(&getter->described, &download->ref))))
		FAIL(getter, ENOMEM, "no memory for the list of blocks");
	adjust_width(lane, nc_now_ns());
	getter->fetching_weight -= lane->weight;
	lane->full = true;
	submit(lane);
}

/* Blocks start in the content's order, so those that are held never wait for one that cannot. */
static bool start_next(struct getter *getter)
{
	struct lane *lane = TAILQ_FIRST(&getter->in_state[LANE_WAITING]);

	if (!lane)
		return false;
	lane->weight = CLAMP(howmany(ntohl(lane->wanted.ref.bytes), UNIT_BYTES), 1, FULL_WEIGHT);
	if (getter->fetching_weight + lane->weight > getter->width ||
	    getter->held_weight + lane->weight > LANES)
		return false;
	getter->fetching_weight += lane->weight;
	getter->held_weight += lane->weight;
	set_state(lane, LANE_FETCHING);
	lane->download.ref = lane->wanted.ref;
	lane->download.secret = lane->wanted.encrypted ? getter->client.call->secret : NULL;
	lane->download.node_only = lane->wanted.unread;
	lane->download.done = on_downloaded;
	nc_download_start(&getter->downloader, &lane->download);
	return true;
}

static int step(struct getter *getter)
{
	struct nearcast_progress progress = {
		.started = true,
		.bytes = getter->so_far.bytes,
		.total_bytes = getter->so_far.total_bytes,
	};
	int err = nc_call_progress(getter->client.call, &progress, nc_now_ns());

	while (!err && start_next(getter))
		;
	/* A slow disk or reader is not the transfer's lack of progress. */
	return err ?: nc_downloader_step(&getter->downloader, getter->jobs) ?: getter->err;
}

static int download(struct getter *getter)
{
	int err = 0;

	getter->width = FIRST_WIDTH;
	for (size_t i = 0; i < LANE_STATES; i++)
		TAILQ_INIT(&getter->in_state[i]);
	for (struct lane *lane = getter->lanes; lane < getter->lanes + LANES; lane++) {
		lane->getter = getter;
		TAILQ_INSERT_TAIL(&getter->in_state[LANE_IDLE], lane, link);
	}
	submit(getter->lanes);
	while (!err && !getter->so_far.whole)
		err = step(getter);
	return err;
}

static int finish(struct getter *getter)
{
	if (getter->purpose == WARM)
		return nc_require_kept(&getter->client, &getter->described,
				       &getter->publication.origin)
			       ?: nc_require_kept(&getter->client, &getter->warmed, NULL);
	nc_peers_linger(&getter->downloader.peers);
	return 0;
}

static int get(struct getter *getter, struct nc_call *call)
{
	struct nc_sink_target target = nc_call_target(call);
	int err = nc_name_client_open(&getter->client, call)
			  ?: nc_look_up(&getter->client, &getter->publication);

	err = err
		      ?: nc_assembly_open(&getter->assembly,
					  getter->purpose == GET ? &target : NULL,
					  call->options.group,
					  nc_publication_root(&getter->publication), &call->error);
	if (err)
		return err;
	nc_assembly_select(getter->assembly, &call->options, getter->purpose != LIST);
	nc_pool_add_queue(&getter->pool, &getter->queue);
	err = nc_downloader_open(&getter->downloader, &getter->client, &getter->publication,
				 &getter->pool, getter->purpose == GET);
	err = err ?: nc_pool_open(&getter->pool, NULL, &call->error);
	return err ?: download(getter) ?: finish(getter);
}

static int run(struct nc_call *call, enum purpose purpose)
{
	struct getter *getter = calloc(1, sizeof(*getter));
	struct nearcast_result *result = &call->result;
	uint64_t began_ns = nc_now_ns();
	int err;

	if (!getter)
		return nc_fail(&call->error, ENOMEM, "no memory to start with");
	getter->purpose = purpose;
	err = get(getter, call);
	nc_pool_close(&getter->pool);
	if (getter->assembly && nc_assembly_lacks_part(getter->assembly))
		result->reason = NEARCAST_NOT_FOUND;
	nc_assembly_close(getter->assembly);
	for (size_t i = 0; i < LANES; i++)
		nc_download_release(&getter->lanes[i].download);
	nc_downloader_close(&getter->downloader);
	result->bytes = getter->so_far.bytes;
	result->reused_bytes = getter->so_far.reused_bytes;
	result->files = getter->so_far.files;
	result->seconds = (nc_now_ns() - began_ns) / 1e9;
	nc_name_client_close(&getter->client);
	free(getter->described.refs);
	free(getter->warmed.refs);
	free(getter);
	return err;
}

static int run_get(struct nc_call *call)
{
	return run(call, GET);
}

static int run_warm(struct nc_call *call)
{
	return run(call, WARM);
}

static int run_list(struct nc_call *call)
{
	return run(call, LIST);
}

struct nearcast_result *nearcast_get(const struct nearcast_options *options)
{
	return nc_call_run(options, run_get);
}

struct nearcast_result *nearcast_warm(const struct nearcast_options *options)
{
	return nc_call_run(options, run_warm);
}

struct nearcast_result *nearcast_list_files(const struct nearcast_options *options)
{
	return nc_call_run(options, run_list);
}
