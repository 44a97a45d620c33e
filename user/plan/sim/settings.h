/* What a simulation is asked to do. */
#ifndef NC_PLAN_SIM_SETTINGS_H
#define NC_PLAN_SIM_SETTINGS_H

#include "policy/placement.h"
#include "policy/replacement.h"
#include "policy/rmbcc.h"
#include "policy/selection.h"

#define NC_MAX_CONTENTS	     10000000
#define NC_MAX_SIM_CLOCK_NS  (100ULL * 365 * NC_DAY_S * NC_SEC)
#define NC_MAX_CONTENT_BYTES (1ULL << 32)

/* Schemes that the papers compare with, and that nodes do not have. */
enum nc_baseline {
	NC_BASELINE_NONE,
	NC_BASELINE_HASH,
	NC_BASELINE_INTRA_AS,
	NC_BASELINE_O2CEMF
};

struct nc_sim_settings {
	struct nc_placement_policy placement;
	enum nc_replacement replacement;
	enum nc_selection selection;
	enum nc_baseline baseline;
	struct nc_ers_weights weights;
	uint64_t domain_ns;
	uint64_t gnrs_delay_ns; /* one way, from the member with the most links */

	bool migrate;
	uint64_t period_ns;
	struct nc_off_peak off_peak;
	double purge_threshold;

	uint64_t block_bytes;
	uint64_t link_bits_per_s, access_bits_per_s; /* where the topology gives no rate */

	uint64_t contents;
	double alpha;
	uint64_t warmup, requests;
	double requests_per_s; /* 0: the trace's times, or else one request at a time */
};

#endif
