/* Finds what a call's name stands for, and decides whether the call may use that. */
#ifndef NC_TRANSPORT_PULL_LOOK_UP_H
#define NC_TRANSPORT_PULL_LOOK_UP_H

#include "transport/pull/name_client.h"

/*
 * Looks up the call's name or, with `last_of_group`, its group's last published version, and holds
 * the answer to `trust_file`, `least_version` and `root`. It sets the result's `root`, `version`
 * and `signer`, or the `reason` for its failure; if that is OUTDATED or CHANGED, those too. It
 * blocks.
 */
int nc_look_up(struct nc_name_client *client, struct nc_publication *publication);

#endif
