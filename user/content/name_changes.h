/*
 * The NAME requests that change a name. Each takes these steps, but for those that it does not
 * need: this node's guard and the resolver's allow it; there are nodes for its copies; its blocks
 * are uploaded; its version is the newest; its record is written and bound; the copies are made.
 */
#ifndef NC_CONTENT_NAME_CHANGES_H
#define NC_CONTENT_NAME_CHANGES_H

#include "content/name_exchange.h"

/* @asked is the request's publication. */
void nc_name_change_begin(struct nc_name_exchange *exchange, const struct nc_publication *asked);

/* Its host has asked again. */
void nc_name_change_on_repeat(struct nc_name_exchange *exchange);

/* Ends one that is copying, once the copies are made or cannot be. */
void nc_name_change_tend(struct nc_name_exchange *exchange);

#endif
