/* Sends a receiver's summaries: its own figures for each round, merged with its children's. */
#ifndef NC_TRANSPORT_RECV_SUMMARIZER_H
#define NC_TRANSPORT_RECV_SUMMARIZER_H

#include "policy/gain.h"
#include "transport/recv/recovery.h"
#include "transport/relay/merger.h"
#include "transport/relay/uplinks.h"

/* The caller sets the first three fields, and zeroes the rest. */
struct nc_summarizer {
	struct nc_uplinks *uplinks;
	const struct nc_recovery *recovery;
	const struct nc_report *report; /* has the receiver's ID, and whether it is to be counted */

	struct nc_holdings holdings; /* the caller keeps it up to date */
	struct nc_merger merger;
	struct nc_echo echoes[NC_STRIPES];
	uint8_t heard; /* a bit for each stripe that has an echo */
	struct nc_gain gain;
	struct nc_gain stripe_gains[NC_STRIPES]; /* as if every stripe came as that one does */
	uint64_t rtt_ns;			 /* as the sender announces it */
};

/* For a new transfer. */
void nc_summarizer_clear(struct nc_summarizer *summarizer);

/* For each ODATA and ANNOUNCE. */
void nc_summarizer_on_packet(struct nc_summarizer *summarizer, const struct nc_hdr *hdr,
			     uint64_t arrived_ns);

/* The receiver's own figures, for one stripe or for all. */
struct nc_tally nc_summarizer_own_tally(const struct nc_summarizer *summarizer,
					unsigned int stripes, uint64_t now_ns);

/* Returns when to call again. */
uint64_t nc_summarizer_run(struct nc_summarizer *summarizer, uint64_t now_ns);

#endif
