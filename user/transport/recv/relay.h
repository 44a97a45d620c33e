/*
 * A receiver's service to its siblings. It passes each authentic packet on to those that have
 * joined it for that stripe, answers their NACKs from the packets that have lately passed, and
 * hands their summaries to the receiver's merger. It runs on the receiver's thread.
 */
#ifndef NC_TRANSPORT_RECV_RELAY_H
#define NC_TRANSPORT_RECV_RELAY_H

#include "transport/relay/downlinks.h"
#include "transport/relay/merger.h"
#include "transport/relay/recent.h"
#include "transport/relay/uplinks.h"
#include "transport/recv/window.h"

/* The caller sets the first three fields, and zeroes the rest. */
struct nc_relay {
	struct nc_uplinks *uplinks;
	struct nc_merger *merger;
	struct nc_window *window;

	struct nc_downlinks downlinks;
	bool listening;
	struct nc_recent *recent; /* once the plan has made it a relay */
	struct iovec queue[NC_BURST_PACKETS];
	unsigned int queued;
	uint32_t announced_us[NC_STRIPES];
	uint64_t announced_transfer[NC_STRIPES];
};

/* Listens, unless the options decline. Fails only if they name a port that cannot be had. */
int nc_relay_open(struct nc_relay *relay, struct nc_call *call);

/* Sends the children away. Safe after a failed open. */
void nc_relay_close(struct nc_relay *relay);

/* Tells the node whether it may be given children. */
void nc_relay_offer(struct nc_relay *relay, bool willing);

/* For the ODATA, RDATA or ANNOUNCE that the channel is handing over. */
void nc_relay_on_packet(struct nc_relay *relay, const struct nc_hdr *hdr);

/*
 * Next, for an ANNOUNCE that ends the transfer. The relay will not wait for that of each stripe, so
 * all its children get this one.
 */
void nc_relay_on_farewell(struct nc_relay *relay);

/* Sends on what has been handed over, and reads what the children have sent. */
void nc_relay_serve(struct nc_relay *relay);

/* Follows the plan, and drops silent children. */
void nc_relay_run(struct nc_relay *relay, uint64_t now_ns);

/* A bit for each stripe that a child takes. */
unsigned int nc_relay_stripes(const struct nc_relay *relay);

#endif
