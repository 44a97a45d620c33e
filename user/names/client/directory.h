/*
 * The directory as a back end sees it: a state machine that is handed the time, gives requests to
 * a carrier and is given the replies.
 */
#ifndef NC_NAMES_CLIENT_DIRECTORY_H
#define NC_NAMES_CLIENT_DIRECTORY_H

#include "names/name_table.h"
#include "names/client/questions.h"
#include "names/client/session.h"

/* A nonce is the directory's random high half, a question's number or 0, and a bit of scope. */
#define NC_QUESTION_NUMBERS (1U << 31)

struct nc_directory {
	struct nc_carrier carrier;
	struct nc_change_log changes;
	struct nc_session sessions[NC_SCOPES];
	struct nc_questions questions;
	struct nc_name_table memory; /* names looked up lately, for when the GNRS is silent */
	uint64_t unsure_until_ns;    /* a new connection may lead to a replica that lacks changes */
	uint64_t rebind_ns;	     /* before which a name that was lost is not contested again */
	struct nc_guard *guard;	     /* or NULL; set after nc_directory_init() */
	nc_superseded_fn *superseded;
	void *owner;
};

void nc_directory_init(struct nc_directory *directory, const struct nc_carrier *carrier);

/* Open questions get no answer. */
void nc_directory_free(struct nc_directory *directory);

/* Sends and answers what is due, and returns the time for the next call. */
uint64_t nc_directory_tick(struct nc_directory *directory, uint64_t now_ns);

/* Takes a DIRECTORY_ACK or a CHALLENGE. Returns false if it is malformed or not for this one. */
bool nc_directory_receive(struct nc_directory *directory, const struct nc_peer *from,
			  const struct nc_message *message, uint64_t now_ns);

/* The carrier has a new connection, to a server that may have lost anything. */
void nc_directory_reconnect(struct nc_directory *directory, uint64_t now_ns);

/* Sets these two of the carrier's addresses. If either is new, all is registered again. */
void nc_directory_readdress(struct nc_directory *directory, enum nc_scope scope,
			    const struct nc_address *resolver, const struct nc_address *advertised);

/* The carrier has no connection, and says whether that is because it is refused access. */
void nc_directory_set_denied(struct nc_directory *directory, bool denied);

#endif
