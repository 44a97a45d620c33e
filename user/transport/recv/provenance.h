/*
 * Checks that each segment comes from a signer in the receiver's trust file, before any of it is
 * used. A block must be the one that a signed table lists, and all else must be signed itself.
 * Without a trust file, a signature is only taken off.
 */
#ifndef NC_TRANSPORT_RECV_PROVENANCE_H
#define NC_TRANSPORT_RECV_PROVENANCE_H

#include "format/signed_segment.h"
#include "transport/call.h"
#include "transport/recv/window.h"

enum nc_provenance_finding {
	NC_PROVENANCE_UNCHECKED,
	NC_PROVENANCE_LISTED,
	NC_PROVENANCE_MISLISTED, /* its table lists another block there */
	NC_PROVENANCE_SIGNED,
	NC_PROVENANCE_UNTRUSTED,
};

/* The check of one segment. */
struct nc_provenance {
	struct nc_segment segment; /* without its trailer: this is what to verify and take */
	struct nc_segment_trailer trailer;
	struct nc_call *call; /* NULL without a trust file */
	enum nc_provenance_finding finding;
	struct nc_error error; /* why it is untrusted */
};

/*
 * On the network's thread, for a whole slot whose turn has come. Returns false if the segment has
 * to wait for its table. @call may be NULL.
 */
bool nc_provenance_begin(struct nc_provenance *check, struct nc_call *call,
			 const struct nc_window *window, const struct nc_slot *slot);

/* On any thread, once `segment` has passed its hashes. Returns whether it may be used. */
bool nc_provenance_verify(struct nc_provenance *check);

/*
 * Back on the network's thread. Puts the signer and the version in the result. A segment that may
 * not be used could be a relay's work, so this fails only if it has come from the sender itself.
 */
int nc_provenance_end(struct nc_provenance *check, const struct nc_slot *slot,
		      struct nc_error *error);

#endif
