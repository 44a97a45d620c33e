/* Serves /v2/: the part of a registry's protocol that pulls. */
#ifndef NC_GATEWAY_MIRROR_H
#define NC_GATEWAY_MIRROR_H

#include "gateway/exchange.h"
#include "gateway/settings.h"

int nc_mirror_serve(const struct nc_gateway_settings *settings, struct nc_exchange *exchange,
		    const struct nc_target *target, struct nc_error *error);

#endif
