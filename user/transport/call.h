/* What the calls of the public header have in common: options in, a result out. */
#ifndef NC_TRANSPORT_CALL_H
#define NC_TRANSPORT_CALL_H

#include "files/sink/sink_ops.h"
#include "nearcast.h"
#include "util/monitor.h"
#include "crypto/keyring.h"
#include "crypto/secret.h"
#include "crypto/trust.h"
#include "wire/messages.h"

#define NC_HOST_BUFFER_BYTES (4 << 20) /* the buffer that each of a host's sockets asks for */
#define NC_CANCELLED_TEXT    "interrupted"

struct nc_call {
	struct nearcast_result result; /* first: the caller frees the call through it */
	struct nc_error error;
	void *owned; /* freed with the result */
	struct nc_block_text root;
	struct nc_key_text signer_text;

	struct nearcast_options options;
	struct nc_gumsid gumsid;
	struct nc_address node;
	struct nc_keyring keys;
	struct nc_signer signer;
	struct nc_trust trust;
	struct nc_secret *secret; /* or NULL */
	uint64_t version;	  /* of what the call sends or publishes */
	uint64_t timeout_ns;
	uint64_t progress_due_ns;
	struct nc_monitor monitor;
	const char *cancel_reason; /* setting it cancels the call, as options.cancel does */
};

/*
 * Checks the options, and the group's name if the call is @named. If the result's status is then
 * not NEARCAST_OK, the call has ended already. Returns NULL without memory.
 */
struct nc_call *nc_call_begin(const struct nearcast_options *options, bool named);

/* Completes the result, with call->error if the call has @failed, and wipes the keys. */
void nc_call_end(struct nc_call *call, bool failed);

/* Checks the options, then calls @run, which returns 0 or fills in call->error. */
struct nearcast_result *nc_call_run(const struct nearcast_options *options,
				    int (*run)(struct nc_call *call));

/* The same for a call that takes no name. */
struct nearcast_result *nc_call_run_nameless(const struct nearcast_options *options,
					     int (*run)(struct nc_call *call));

/* What the options say of the output. */
struct nc_sink_target nc_call_target(struct nc_call *call);

void nc_call_set_root(struct nc_call *call, const struct nc_block_id *root);
void nc_call_set_signer(struct nc_call *call, const struct nc_public_key *key);

/* NULL unless the options name one. */
static inline const struct nc_signer *nc_call_signer(const struct nc_call *call)
{
	return call->options.sign_file ? &call->signer : NULL;
}

void nc_call_notice(const struct nc_call *call, const char *format, ...)
	__attribute__((format(printf, 2, 3)));

/*
 * Warns if socket @fd has dropped datagrams and the system granted less buffer than it asked for.
 */
void nc_call_check_buffer(struct nc_call *call, int fd);

bool nc_call_is_cancelled(const struct nc_call *call);

/* Fails once the caller has cancelled. */
int nc_call_cancelled(struct nc_call *call);

/*
 * Gives the caller's callbacks any new warnings, and @progress a few times a second. Fails once the
 * caller has cancelled.
 */
int nc_call_progress(struct nc_call *call, const struct nearcast_progress *progress,
		     uint64_t now_ns);

#endif
