/*
 * A node's session with one resolver. It carries the change log there in numbered batches, going
 * back to the first that is missing, renews the lease, and knows whether the resolver answers.
 */
#ifndef NC_NAMES_CLIENT_SESSION_H
#define NC_NAMES_CLIENT_SESSION_H

#include "names/client/change_log.h"
#include "wire/request.h"

#define NC_WINDOW_BATCHES 32

/* How a directory reaches its resolvers. */
struct nc_carrier {
	nc_send_fn *send;
	void (*wake)(void *owner); /* asks for a tick, soon and not from within the call */
	void *owner;
	struct nc_address resolvers[NC_SCOPES];
	struct nc_address advertised[NC_SCOPES]; /* or zero */
	bool has_domain;
	bool reliable; /* it loses requests only with its connection */
};

struct nc_batch {
	struct nc_message request;
	uint64_t serial; /* of its last change */
};

struct nc_session {
	const struct nc_carrier *carrier;
	struct nc_change_log *changes;
	enum nc_scope scope;
	struct nc_requester requester; /* it is due for the next renewal or repeat */
	uint32_t rtt_us;
	int trouble;	      /* 0, or why questions fail at once: -ETIMEDOUT or -EACCES */
	uint64_t repeated_ns; /* when the window last went again */
	uint64_t rewound_ns;
	uint64_t ever_refused;
	bool takes_extensions; /* the resolver does, as its last reply said */
	bool has_publishers;   /* likewise */
	bool stalled;	       /* a batch has timed out */

	uint64_t id;
	bool open;		   /* the resolver has accepted it */
	bool behind;		   /* until the resolver has first confirmed the whole change log */
	uint32_t confirmed;	   /* batches that the resolver has applied */
	uint32_t made;		   /* batches that have been sent */
	uint64_t confirmed_serial; /* of the last change in a confirmed batch */
	uint32_t refused;	/* changes for which the resolver had no room, or that it forbade */
	bool has_forbidden;	/* some of them */
	uint32_t offered_again; /* of `refused` */
	struct nc_batch window[NC_WINDOW_BATCHES];
};

/* The caller has set `carrier`, `changes`, `scope` and `requester.nonce`, and zeroed the rest. */
void nc_session_init(struct nc_session *session);

/* Begins anew: the resolver drops what it has from this node, and gets everything again. */
void nc_session_restart(struct nc_session *session);

/* Sends what is due, and returns the time for the next call. */
uint64_t nc_session_tick(struct nc_session *session, uint64_t now_ns);

/* Sends a request with one question, whose number goes in the nonce. */
void nc_session_ask(struct nc_session *session, uint32_t number, const struct nc_item *question,
		    uint64_t now_ns);

/* Takes any reply, with its header. */
void nc_session_heard(struct nc_session *session, const struct nc_hdr *hdr,
		      const struct nc_directory_reply *reply, uint64_t now_ns);

/* Takes the reply to a batch or a renewal. Returns false if it is not for the present session. */
bool nc_session_confirm(struct nc_session *session, const struct nc_directory_reply *reply,
			uint64_t now_ns);

/* How long a request waits before it is repeated. */
uint64_t nc_session_patience_ns(const struct nc_session *session);

bool nc_session_is_settled(const struct nc_session *session);

#endif
