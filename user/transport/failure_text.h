/* What the other end of a transfer is told of a failure here. */
#ifndef NC_TRANSPORT_FAILURE_TEXT_H
#define NC_TRANSPORT_FAILURE_TEXT_H

#include "transport/call.h"

struct nc_failure_text {
	char text[NC_REASON_BYTES];
};

/* For call->error, whose code is @err. Under a secret it names no file, as nodes can read it. */
struct nc_failure_text nc_failure_text(const struct nc_call *call, int err);

#endif
