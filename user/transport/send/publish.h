/* Puts the files of a cutter on the host's node under a name, for `publish` and `send --publish`.
 */
#ifndef NC_TRANSPORT_SEND_PUBLISH_H
#define NC_TRANSPORT_SEND_PUBLISH_H

#include "files/source/cutter.h"
#include "transport/call.h"

/* What the call's options say of the source. */
struct nc_cutter_input nc_call_input(struct nc_call *call, bool publishing);

/*
 * Cuts whatever the cutter has yet to, and then serves the blocks that the node lacks. It blocks,
 * and closes the cutter's pool. If @name is the options' `publish`, the files also become the last
 * published version of the call's group.
 */
int nc_publish(struct nc_call *call, struct nc_cutter *cutter, const char *name);

#endif
