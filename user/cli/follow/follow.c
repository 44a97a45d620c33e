#include "cli/follow/follow.h"

#include <inttypes.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/console.h"
#include "cli/follow/arrivals.h"
#include "cli/follow/poller.h"
#include "util/stop_flag.h"

#define REST_MS		    500 /* after a failure that may come again at once */
#define FIRST_FETCH_WAIT_NS (2 * NC_SEC)
#define MOST_FETCH_WAIT_NS  (300 * NC_SEC)

struct follower {
	struct nearcast_options options; /* the callbacks' context */
	const struct nc_arguments *arguments;
	const struct nc_view *view;
	char host[NC_HOST_BYTES];
	struct nc_arrivals arrivals;
	struct nc_poller poller;
	struct nearcast_transfer *transfer; /* the call that is under way */
	bool leaving;			    /* that call is being ended, to catch up */
	bool has_waited;		    /* a call has got as far as waiting for a sender */
	struct nc_error skip_error;
	struct nc_error trouble; /* the last failure outside a transfer, which is said only once */

	/* A published version that could not be fetched, and when to try again. */
	uint64_t failed_version, fetch_wait_ns, fetch_ns;
};

static struct follower *follower_of(void *context)
{
	return container_of(context, struct follower, options);
}

static bool is_stopped(const struct follower *follower)
{
	return nc_stop_flag_is_set(follower->options.cancel);
}

static const char *on_arrival(void *context, const struct nearcast_result *result)
{
	struct follower *follower = follower_of(context);

	return nc_arrivals_take(&follower->arrivals,
				follower->options.skip_unfinished ? NULL : result);
}

/* A push of a lower version may have followed the highest, which must then not come back. */
static bool should_catch_up(const struct follower *follower)
{
	const struct nc_follow_record *record = &follower->arrivals.state.record;
	uint64_t published = follower->poller.published;

	return published > be64toh(record->version) &&
	       published != be64toh(record->highest_version) &&
	       (published != follower->failed_version || nc_now_ns() >= follower->fetch_ns);
}

/* Once a sender has counted this host, its push goes before anything that is published. */
static void on_progress(void *context, const struct nearcast_progress *progress)
{
	struct follower *follower = follower_of(context);

	if (progress->sender_heard || !should_catch_up(follower))
		return;
	follower->leaving = true;
	nearcast_transfer_cancel(follower->transfer);
}

static struct nearcast_result *receive(struct follower *follower)
{
	follower->leaving = false;
	follower->transfer = nearcast_recv_begin(&follower->options);
	if (!follower->transfer)
		return NULL;
	while (nearcast_transfer_step(follower->transfer)) {
		uint64_t wait_ns = nearcast_transfer_timeout_ns(follower->transfer);

		ppoll(&(struct pollfd){ nearcast_transfer_fd(follower->transfer), POLLIN, 0 }, 1,
		      &(struct timespec){ wait_ns / NC_SEC, wait_ns % NC_SEC }, NULL);
	}
	return nearcast_transfer_finish(follower->transfer);
}

/* What others are told of a failure. Under a secret, that must name no file. */
static const char *public_error(const struct follower *follower,
				const struct nearcast_result *result)
{
	bool plain = !follower->options.secret_file || result->reason != NEARCAST_OTHER_REASON;

	return !result->error || plain ? result->error : "it has failed; see its own output";
}

/* The next calls leave that transfer alone, and give its sender this result. */
static void skip(struct follower *follower, uint64_t transfer, uint64_t receiver, const char *error)
{
	struct nearcast_options *options = &follower->options;

	snprintf(follower->skip_error.text, sizeof(follower->skip_error), "%s", error ?: "");
	options->skip_transfer = transfer;
	options->skip_receiver = receiver;
	options->skip_error = error ? follower->skip_error.text : NULL;
}

/* Frees @result. */
static void show(struct follower *follower, struct nearcast_result *result)
{
	nc_poller_tell(&follower->poller, &follower->arrivals.state.record,
		       public_error(follower, result));
	follower->trouble = (struct nc_error){};
	nc_command_show(follower->arguments, follower->view, result);
	fflush(stdout);
}

static void put_off_fetching(struct follower *follower, uint64_t version)
{
	follower->fetch_wait_ns = version == follower->failed_version
					  ? MIN(2 * follower->fetch_wait_ns, MOST_FETCH_WAIT_NS)
					  : FIRST_FETCH_WAIT_NS;
	follower->fetch_ns = nc_now_ns() + follower->fetch_wait_ns;
	follower->failed_version = version;
}

static void catch_up(struct follower *follower)
{
	struct nearcast_options options = follower->options;
	uint64_t version = follower->poller.published;
	struct nearcast_result *result;

	if (!follower->arguments->quiet)
		nc_say("catching up with version %" PRIu64, version);
	options.last_of_group = true;
	options.least_version = be64toh(follower->arrivals.state.record.version) + 1;
	options.on_progress = NULL;
	options.on_arrival = NULL;
	result = nearcast_get(&options);
	/* After a success this has no effect, as the host then has that version or a later one. */
	put_off_fetching(follower, version);
	if (result && !result->error) {
		result->transfer = result->receiver = 0;
		result->error = nc_arrivals_take(&follower->arrivals, result);
		result->reason = NEARCAST_ARRIVAL_FAILED;
	}
	if (result && !is_stopped(follower))
		show(follower, result);
	else
		nearcast_result_free(result);
}

/* Bytes that have gone to standard output cannot be taken back, so they must not come twice. */
static void on_transfer_ended(struct follower *follower, struct nearcast_result *result)
{
	bool resumable = result->reason == NEARCAST_LOST_CONTACT &&
			 (follower->options.folder || !result->bytes);

	if (follower->options.skip_unfinished && !result->error && !follower->arguments->quiet)
		nc_say("the hook has finished");
	if (!resumable)
		skip(follower, result->transfer, result->receiver, public_error(follower, result));
	if (follower->options.skip_unfinished && !result->error) {
		nc_poller_tell(&follower->poller, &follower->arrivals.state.record, NULL);
		nearcast_result_free(result);
	} else {
		show(follower, result);
	}
	follower->options.skip_unfinished = false;
}

/* A call has ended with no transfer. Returns an exit status if there is no use in going on. */
static int on_trouble(struct follower *follower, struct nearcast_result *result)
{
	bool lasting = result->reason != NEARCAST_LOST_CONTACT;

	if (result->status == NEARCAST_INVALID || (lasting && !follower->has_waited))
		return nc_command_show(follower->arguments, follower->view, result);
	if (strcmp(result->error, follower->trouble.text) != 0) {
		snprintf(follower->trouble.text, sizeof(follower->trouble), "%s", result->error);
		nc_say("%s; trying again", result->error);
		if (lasting)
			nc_poller_tell(&follower->poller, &follower->arrivals.state.record,
				       public_error(follower, result));
	}
	nearcast_result_free(result);
	poll(NULL, 0, REST_MS);
	return 0;
}

/* Makes one call. Returns an exit status if there is no use in going on. */
static int await_transfer(struct follower *follower)
{
	const struct nc_follow_record *record = &follower->arrivals.state.record;
	struct nearcast_options *options = &follower->options;
	struct nearcast_result *result;
	int status = 0;

	/* A version that no signer vouched for says nothing of which others are old. */
	if (options->trust_file && *record->signer)
		options->least_version = be64toh(record->version);
	result = receive(follower);
	if (!result)
		return nc_command_show(follower->arguments, follower->view, NULL);
	if (result->error &&
	    (is_stopped(follower) || follower->leaving || result->reason == NEARCAST_NOT_FOUND))
		nearcast_result_free(result);
	else if (result->transfer || !result->error || result->reason == NEARCAST_ARRIVAL_FAILED)
		on_transfer_ended(follower, result);
	else
		status = on_trouble(follower, result);
	follower->has_waited = true;
	return status;
}

/* Takes up where an earlier run has left off. */
static void resume(struct follower *follower)
{
	const struct nc_follow_record *record = &follower->arrivals.state.record;
	struct nc_error error;
	const char *failure = nc_hook_check(record->hook, &error) ? error.text : NULL;

	skip(follower, be64toh(record->transfer), be64toh(record->receiver), failure);
	follower->options.skip_unfinished =
		follower->arguments->exec && nc_hook_is_unfinished(record->hook);
	nc_poller_tell(&follower->poller, record, failure);
	if (follower->arguments->quiet)
		return;
	if (record->arrived_ns)
		nc_say("following '%s' as %s, from version %" PRIu64 "%s", follower->options.group,
		       follower->host, (uint64_t)be64toh(record->version),
		       follower->options.skip_unfinished ? ", whose hook has not finished" : "");
	else
		nc_say("following '%s' as %s", follower->options.group, follower->host);
}

static int follow(struct follower *follower)
{
	struct nc_error error;
	int status = 0;

	/* With no lasting state, each start would fetch the last version again. */
	if (nc_poller_start(&follower->poller, &follower->options, follower->host,
			    follower->arrivals.state.path, &error)) {
		nc_say("%s", error.text);
		return NEARCAST_FAILED;
	}
	follower->options.on_progress = on_progress;
	follower->options.may_return = true;
	resume(follower);
	while (!status && !is_stopped(follower)) {
		if (!follower->options.skip_unfinished && follower->leaving)
			catch_up(follower);
		status = is_stopped(follower) ? 0 : await_transfer(follower);
	}
	nc_poller_stop(&follower->poller);
	return status;
}

/* A mistyped device's path must not become a folder. */
static bool is_device(const char *path)
{
	struct stat status;

	return stat(path, &status)
		       ? !strncmp(path, "/dev/", 5) && strncmp(path, "/dev/shm/", 9) != 0
		       : S_ISBLK(status.st_mode);
}

static int open_state(struct follower *follower, struct nc_error *error)
{
	const struct nc_arguments *arguments = follower->arguments;
	const struct nearcast_options *options = &follower->options;
	char *path = NULL;
	int err = 0;

	if (arguments->follow && !arguments->state && options->folder)
		err = nc_follow_state_path(&path, options->folder, options->group, error);
	err = err
		      ?: nc_follow_state_open(&follower->arrivals.state, arguments->state ?: path,
					      options->group, !options->no_sync, error);
	free(path);
	return err;
}

int nc_follow(const struct nc_command *command, struct nc_arguments *arguments,
	      const struct nc_view *view)
{
	struct follower follower = { .arguments = arguments, .view = view };
	struct nearcast_options *options = &follower.options;
	struct nc_gumsid gumsid;
	struct nc_error error;
	int status;

	arguments->options.group = arguments->words[0];
	*options = arguments->options;
	if (!options->node)
		return nc_usage_error(command,
				      "name this host's node with --node ADDRESS or NEARCAST_NODE");
	if (nc_gumsid_from_name(&gumsid, options->group, &error))
		return nc_usage_error(command, "%s", error.text);
	if (arguments->follow && !arguments->state && options->folder && is_device(options->folder))
		return nc_usage_error(command, "to follow onto a device, name a file with --state");
	if (open_state(&follower, &error)) {
		nc_say("%s", error.text);
		return NEARCAST_FAILED;
	}
	if (options->host_name)
		snprintf(follower.host, sizeof(follower.host), "%s", options->host_name);
	else
		gethostname(follower.host, sizeof(follower.host) - 1);
	options->fd = STDOUT_FILENO;
	options->on_arrival = on_arrival;
	nc_console_attach(options, false, arguments->quiet);
	follower.arrivals.hook = (struct nc_hook){
		.command = arguments->exec,
		.group = options->group,
		.output = options->folder ?: "-",
		.host = follower.host,
		.cancel = options->cancel,
	};
	status = arguments->follow ? follow(&follower)
				   : nc_command_show(arguments, view, nearcast_recv(options));
	nc_follow_state_close(&follower.arrivals.state);
	return status;
}
