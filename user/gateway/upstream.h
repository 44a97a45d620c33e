/* Asks a mirrored registry for a manifest or a blob, and logs in when it says so. */
#ifndef NC_GATEWAY_UPSTREAM_H
#define NC_GATEWAY_UPSTREAM_H

#include "gateway/http_client.h"
#include "gateway/request.h"
#include "gateway/settings.h"

/* The registry cannot be reached, is failing or limits the rate. What it said before still holds.
 */
#define NC_STATUS_DOWN 503

#define NC_UPSTREAM_SILENT_S 10 /* for a small answer */

struct nc_repository {
	const struct nc_gateway_settings *settings;
	const struct nc_registry *registry;
	char name[NC_MOST_REPOSITORY_BYTES + 1];
};

/*
 * Asks for /v2/REPOSITORY/@kind/@reference, and fills in the @request's `url`, `ca_file` and
 * `authorization` itself. Returns 0 for a success, or minus the HTTP status to give a client.
 */
int nc_upstream_ask(const struct nc_repository *repository, const char *kind, const char *reference,
		    struct nc_http_request request, struct nc_http_answer *answer,
		    struct nc_error *error);

#endif
