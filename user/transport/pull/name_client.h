/* A host's client of its node for named content: one NAME request at a time, and pulls of blocks.
 */
#ifndef NC_TRANSPORT_PULL_NAME_CLIENT_H
#define NC_TRANSPORT_PULL_NAME_CLIENT_H

#include "transport/call.h"
#include "transport/channel.h"
#include "transport/pull/pull.h"

struct nc_name_client {
	struct nc_call *call;
	struct nc_channel channel;
	struct nc_puller puller;

	/* Optional: gets the node's OPEN and PULL. */
	void (*serve)(struct nc_name_client *client, const struct nc_message *request);

	struct nc_message request;
	struct nc_requester requester;
	struct nc_name_message answer; /* its status is NC_NAME_WORKING until it is final */
	uint64_t asked_ns;
	uint64_t wake_ns; /* optional: the next step waits no longer than until then */
	bool warned;	  /* of a silent resolver */
};

/* @client is zeroed but for `serve`. */
int nc_name_client_open(struct nc_name_client *client, struct nc_call *call);

/* Safe after a failed open. */
void nc_name_client_close(struct nc_name_client *client);

/* @publication is NULL for a greeting. */
void nc_name_client_begin(struct nc_name_client *client, enum nc_name_operation operation,
			  const struct nc_publication *publication);

/*
 * Sends what is due, then waits a little for datagrams or an event on @event_fd. Fails if the node
 * is silent, has refused the request, or has waited for its resolver for the call's timeout.
 */
int nc_name_client_step(struct nc_name_client *client, int event_fd);

/* Begins a request, and waits for its final answer. An unknown name is not a failure. */
int nc_name_client_ask(struct nc_name_client *client, enum nc_name_operation operation,
		       const struct nc_publication *publication);

/* Says that nothing is published under the call's name. */
int nc_name_client_fail_unknown(const struct nc_name_client *client);

/* Before a change to @name. Fails unless the node is there, and can do what the options ask. */
int nc_name_client_greet(struct nc_name_client *client, const char *name);

/*
 * The last step in making a change. It gets the call's signature if the call has a signer, and the
 * call's version if that or the options need it. With no version, the node chooses one.
 */
int nc_name_client_sign(const struct nc_name_client *client, struct nc_publication *publication);

/* Says that the node has reached no holder of @publication's blocks for the call's timeout. */
int nc_name_client_fail_unreachable(const struct nc_name_client *client,
				    const struct nc_publication *publication);

/* Tells the user if the node has done its part but not reached its resolver. */
void nc_name_client_warn_unregistered(const struct nc_name_client *client);

#endif
