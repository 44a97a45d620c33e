#include "transport/call.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/stop_flag.h"
#include "util/units.h"
#include "wire/socket.h"
#include "wire/endpoint.h"

#define DEFAULT_TIMEOUT_NS (30 * NC_SEC)
#define PROGRESS_NS	   (100 * NC_MS)
#define MAX_TIME_MS	   (1ULL << 40)

static int load_keys(struct nc_call *call)
{
	const struct nearcast_options *options = &call->options;
	struct nc_error *error = &call->error;
	int err = options->key_file ? nc_keyring_load(&call->keys, options->key_file, error) : 0;

	if (!err && options->sign_file)
		err = nc_signer_load(&call->signer, options->sign_file, error);
	if (!err && options->trust_file)
		err = nc_trust_load(&call->trust, options->trust_file, error);
	return err ?: nc_secret_load(&call->secret, options->secret_file, error);
}

static enum nearcast_status find_node(struct nc_call *call)
{
	const struct nearcast_options *options = &call->options;
	int err = 0;

	call->node = (struct nc_address){ nc_ip_from_v4(htonl(INADDR_LOOPBACK)),
					  htons(options->port ?: NC_PORT), 0 };
	if (options->port > UINT16_MAX || (options->port && options->node))
		err = nc_fail(&call->error, EINVAL,
			      "the port is from 1 to 65535, and is given only if no node is");
	else if (options->node)
		err = nc_address_parse(&call->node, options->node, &call->error);
	if (err == -EINVAL)
		return NEARCAST_INVALID;
	return err || load_keys(call) ? NEARCAST_FAILED : NEARCAST_OK;
}

static int read_options(struct nc_call *call, const struct nearcast_options *given, bool named)
{
	struct nearcast_options *options = &call->options;

	if (given->size < offsetof(struct nearcast_options, fd) + sizeof(given->fd))
		return nc_fail(&call->error, EINVAL, "set the options' `size` to their sizeof");
	for (size_t i = sizeof(*options); i < given->size; i++) {
		if (((const char *)given)[i])
			return nc_fail(&call->error, EINVAL,
				       "an option is newer than this library");
	}
	memcpy(options, given, MIN(given->size, sizeof(*options)));
	call->version = options->version ?: nc_wall_clock_ns();
	options->max_wait_ms = MIN(options->max_wait_ms, MAX_TIME_MS);
	call->timeout_ns = MIN(options->timeout_ms, MAX_TIME_MS) * NC_MS ?: DEFAULT_TIMEOUT_NS;
	if (options->min_receivers > NC_MAX_RECEIVERS)
		return nc_fail(&call->error, EINVAL, "a transfer has at most %d receivers",
			       NC_MAX_RECEIVERS);
	if (options->copies > NC_MAX_COPIES)
		return nc_fail(&call->error, EINVAL, "a publication has at most %d copies",
			       NC_MAX_COPIES);
	if (options->relay_port > UINT16_MAX || (options->relay_port && options->no_relay))
		return nc_fail(
			&call->error, EINVAL,
			"the relay's port is from 1 to 65535, and is given only if the host relays");
	if (options->folder && (options->ranged || options->on_data))
		return nc_fail(&call->error, EINVAL,
			       "a range, or `on_data`, cannot go with a folder to write in");
	if (options->publish && !options->path_count)
		return nc_fail(&call->error, EINVAL,
			       "a stream cannot be published; send it as a file");
	if (options->publish && nc_gumsid_from_name(&call->gumsid, options->publish, &call->error))
		return -EINVAL;
	return named ? nc_gumsid_from_name(&call->gumsid, options->group ?: "", &call->error) : 0;
}

static void pass_on_warnings(struct nc_call *call)
{
	for (const char *text; (text = nc_monitor_take_warning(&call->monitor));)
		nc_call_notice(call, "%s", text);
}

static void set_status(struct nc_call *call, enum nearcast_status status)
{
	pass_on_warnings(call);
	explicit_bzero(&call->keys, sizeof(call->keys));
	explicit_bzero(&call->signer, sizeof(call->signer));
	nc_secret_free(call->secret);
	call->secret = NULL;
	call->result.status = status;
	call->result.error = status == NEARCAST_OK ? NULL : call->error.text;
}

struct nc_call *nc_call_begin(const struct nearcast_options *options, bool named)
{
	struct nc_call *call = calloc(1, sizeof(*call));
	enum nearcast_status status;

	if (!call)
		return NULL;
	status = read_options(call, options, named) ? NEARCAST_INVALID : find_node(call);
	if (status != NEARCAST_OK)
		set_status(call, status);
	return call;
}

void nc_call_end(struct nc_call *call, bool failed)
{
	set_status(call, failed ? NEARCAST_FAILED : NEARCAST_OK);
}

static struct nearcast_result *make_call(const struct nearcast_options *options, bool named,
					 int (*run)(struct nc_call *call))
{
	struct nc_call *call = nc_call_begin(options, named);

	if (!call)
		return NULL;
	if (call->result.status == NEARCAST_OK)
		nc_call_end(call, run(call));
	return &call->result;
}

struct nearcast_result *nc_call_run(const struct nearcast_options *options,
				    int (*run)(struct nc_call *call))
{
	return make_call(options, true, run);
}

struct nearcast_result *nc_call_run_nameless(const struct nearcast_options *options,
					     int (*run)(struct nc_call *call))
{
	return make_call(options, false, run);
}

static int do_nothing(struct nc_call *call UNUSED)
{
	return 0;
}

struct nearcast_result *nearcast_check(const struct nearcast_options *options)
{
	return nc_call_run_nameless(options, do_nothing);
}

void nearcast_result_free(struct nearcast_result *result)
{
	struct nc_call *call = (struct nc_call *)result;

	if (call)
		free(call->owned);
	free(call);
}

struct nc_sink_target nc_call_target(struct nc_call *call)
{
	const struct nearcast_options *options = &call->options;

	return (struct nc_sink_target){ .folder = options->folder,
					.fd = options->fd,
					.sync = !options->no_sync,
					.monitor = &call->monitor,
					.options = options,
					.secret = call->secret };
}

void nc_call_set_root(struct nc_call *call, const struct nc_block_id *root)
{
	call->root = nc_block_format(root);
	call->result.root = call->root.text;
}

void nc_call_set_signer(struct nc_call *call, const struct nc_public_key *key)
{
	call->signer_text = nc_public_key_format(key);
	call->result.signer = call->signer_text.text;
}

void nc_call_notice(const struct nc_call *call, const char *format, ...)
{
	char text[sizeof(call->error.text)];
	va_list args;

	if (!call->options.on_notice)
		return;
	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	call->options.on_notice(call->options.context, text);
}

void nc_call_check_buffer(struct nc_call *call, int fd)
{
	struct nc_socket_buffer buffer = nc_socket_buffer(fd);

	if (buffer.drops && buffer.granted_bytes < NC_HOST_BUFFER_BYTES)
		nc_warn(&call->monitor, NC_WARNING_OVERFLOW,
			"packets are being lost on this host, as a socket's buffer of %s overflows; raise its limit with `sysctl -w net.core.rmem_max=%d`",
			nc_format_size(buffer.granted_bytes).text, NC_HOST_BUFFER_BYTES);
}

bool nc_call_is_cancelled(const struct nc_call *call)
{
	return call->cancel_reason || nc_stop_flag_is_set(call->options.cancel);
}

int nc_call_cancelled(struct nc_call *call)
{
	if (!nc_call_is_cancelled(call))
		return 0;
	return nc_fail(&call->error, ECANCELED, "%s", call->cancel_reason ?: NC_CANCELLED_TEXT);
}

int nc_call_progress(struct nc_call *call, const struct nearcast_progress *progress,
		     uint64_t now_ns)
{
	const struct nearcast_options *options = &call->options;

	pass_on_warnings(call);
	if (options->on_progress && now_ns >= call->progress_due_ns) {
		call->progress_due_ns = now_ns + PROGRESS_NS;
		options->on_progress(options->context, progress);
	}
	return nc_call_cancelled(call);
}
