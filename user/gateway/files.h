/* Serves /files/NAME/-/PATH. */
#ifndef NC_GATEWAY_FILES_H
#define NC_GATEWAY_FILES_H

#include "gateway/exchange.h"
#include "gateway/settings.h"

int nc_files_serve(const struct nc_gateway_settings *settings, struct nc_exchange *exchange,
		   const struct nc_target *target, struct nc_error *error);

#endif
