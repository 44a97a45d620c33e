#include "transport/failure_text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static bool may_name_a_file(const struct nc_call *call, int err)
{
	enum nearcast_reason reason = call->result.reason;

	return err != -ENOKEY && err != -ECANCELED && reason != NEARCAST_OUTDATED &&
	       reason != NEARCAST_UNTRUSTED;
}

struct nc_failure_text nc_failure_text(const struct nc_call *call, int err)
{
	struct nc_failure_text out = {};

	if (call->options.secret_file && may_name_a_file(call, err))
		snprintf(out.text, sizeof(out.text), "%s; see its own output", strerror(-err));
	else
		snprintf(out.text, sizeof(out.text), "%.*s", NC_REASON_BYTES - 1, call->error.text);
	return out;
}
