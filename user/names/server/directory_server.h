/*
 * The directory server that every node embeds: an ENRS and a GNRS, which share only the limit on
 * entries. It is handed the time, and does no I/O of its own.
 */
#ifndef NC_NAMES_SERVER_DIRECTORY_SERVER_H
#define NC_NAMES_SERVER_DIRECTORY_SERVER_H

#include "names/guard.h"
#include "names/name_table.h"
#include "names/server/holder_table.h"

TAILQ_HEAD(nc_leases, nc_lease);

/* What the ENRS or the GNRS holds. */
struct nc_scope_tables {
	struct nc_holder_table holders;
	struct nc_name_table names;
	void *index;		 /* of `living` */
	struct nc_leases living; /* the first to expire comes first */
	struct nc_leases ended;	 /* with entries yet to be freed */
};

struct nc_server {
	nc_send_fn *send;
	void *owner;
	nc_own_ip_fn *own_ip; /* or NULL */
	size_t max_entries;
	struct nc_guard *guard; /* or NULL */

	uint64_t unsure_until_ns; /* while nodes register with a new GNRS; 0 before any request */
	uint64_t unsure_limit_ns; /* past which that is not put off */
	bool heard_others;	  /* a request has come from another machine */
	struct nc_scope_tables scopes[NC_SCOPES];
	size_t leases;
	size_t losses; /* that their losers have not acknowledged */
	uint64_t refused;
};

/* The caller has set `send`, `owner` and `max_entries`, and zeroed the rest. */
void nc_server_init(struct nc_server *server);

/* Takes a DIRECTORY from an address that has proved itself. Returns false if it is malformed. */
bool nc_server_receive(struct nc_server *server, const struct nc_peer *from,
		       const struct nc_message *request, uint64_t now_ns);

/* Frees a slice of what has run out, and returns true if more may wait. NC_NEVER ends all. */
bool nc_server_expire(struct nc_server *server, uint64_t now_ns);

size_t nc_server_entries(const struct nc_server *server);

#endif
