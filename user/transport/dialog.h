/* A host's dealings with its node about named content: one request at a time, and pulls. */
#ifndef NC_TRANSPORT_DIALOG_H
#define NC_TRANSPORT_DIALOG_H

#include "transport/call.h"
#include "transport/channel.h"
#include "transport/pull.h"

struct nc_dialog {
	struct nc_call *call;
	struct nc_channel channel;
	struct nc_puller puller;

	/* Optional: gets the node's OPEN and PULL. */
	void (*serve)(struct nc_dialog *dialog, const struct nc_message *request);

	struct nc_message request;
	struct nc_name_message answer; /* its status is NC_NAME_WORKING until it is final */
	uint64_t asked_ns, due_ns;
	bool warned; /* of a silent resolver */
};

/* @dialog is zeroed but for `serve`. */
int nc_dialog_open(struct nc_dialog *dialog, struct nc_call *call);

/* Safe after a failed open. */
void nc_dialog_close(struct nc_dialog *dialog);

/* @publication may be NULL, for just the call's name. */
void nc_dialog_begin(struct nc_dialog *dialog, enum nc_name_operation operation,
		     const struct nc_publication *publication);

/*
 * Sends what is due, then waits a little for datagrams or an event on @event_fd. Fails if the node
 * is silent, has refused the request, or has waited for its resolver for the call's timeout.
 */
int nc_dialog_step(struct nc_dialog *dialog, int event_fd);

/* Begins a request, and waits for its final answer. An unknown name is not a failure. */
int nc_dialog_ask(struct nc_dialog *dialog, enum nc_name_operation operation,
		  const struct nc_publication *publication);

/* The same for the call's name, which must be known. */
int nc_dialog_ask_known(struct nc_dialog *dialog, enum nc_name_operation operation);

/* Says that the node has reached no holder of @publication's blocks for the call's timeout. */
int nc_dialog_fail_unreachable(const struct nc_dialog *dialog,
			       const struct nc_publication *publication);

/* Tells the user if the node has done its part but not reached its resolver. */
void nc_dialog_warn_unregistered(const struct nc_dialog *dialog);

#endif
