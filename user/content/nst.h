/* ERS's node state table (NST): what this node has learned of the holders that it asks. */
#ifndef NC_CONTENT_NST_H
#define NC_CONTENT_NST_H

#include <jansson.h>

#include "content/host.h"
#include "transport/pull/pull.h"

#define NC_RECENT_HOLDERS 3

struct nc_nst_holder {
	struct nc_address address;
	uint64_t requests;
	uint64_t used_ns;
	uint64_t probed_ns; /* of a probe that has yet to be answered, or 0 */
	uint64_t down_until_ns;
};

/* The two arrays have no holes, and the same order. */
struct nc_nst {
	struct nc_content_host *host;
	struct nc_nst_entry entries[NC_NST_ROWS];
	struct nc_nst_holder holders[NC_NST_ROWS];
	unsigned int count;
	struct nc_ers_weights weights;
	struct nc_address recent[NC_RECENT_HOLDERS]; /* that served a block */
	__be64 nonce;
	bool changed; /* since the map was written */
};

enum {
	NC_NST_PROBING = -1, /* ask again in a moment */
	NC_NST_ALL_DOWN = -2,
};

/* Its `host` is set. */
void nc_nst_init(struct nc_nst *nst);

/* Returns an index, and counts a request to that holder as outstanding; or one of the above. */
int nc_nst_select(struct nc_nst *nst, enum nc_selection selection, const struct nc_address *holders,
		  unsigned int count);

void nc_nst_on_response(struct nc_nst *nst, const struct nc_address *holder,
			const struct nc_pull *pull);

/* Ends a request. @silent_ns is 0 unless it timed out. */
void nc_nst_on_end(struct nc_nst *nst, const struct nc_address *holder, uint64_t silent_ns);

/* Returns false if the PROBE was not the NST's. */
bool nc_nst_on_probe_answer(struct nc_nst *nst, const struct nc_arrival *arrival);

/* Brings the pinned map up to date. */
void nc_nst_update_map(struct nc_nst *nst, uint64_t now_ns);
json_t *nc_nst_describe(struct nc_nst *nst);

#endif
