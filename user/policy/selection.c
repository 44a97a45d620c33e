#include "policy/selection.h"

const char *const nc_selection_names[] = { "on-path", "nearest", "random", "l2", "ers", NULL };

static uint64_t rank(enum nc_selection selection, const struct nc_candidate *candidate)
{
	if (selection == NC_SELECT_L2)
		return candidate->nst->outstanding;
	/* The NST learns only from requests, so an untried replica comes before all others. */
	if (selection == NC_SELECT_ERS && candidate->nst->tried)
		return 1 + candidate->nst->value_ppm;
	return 0;
}

size_t nc_select(enum nc_selection selection, const struct nc_candidate *candidates, size_t count,
		 double draw)
{
	uint64_t best_rank = UINT64_MAX;
	size_t best = 0;

	if (selection == NC_SELECT_RANDOM)
		return MIN((size_t)(draw * count), count - 1);
	for (size_t i = 0; i < count; i++) {
		uint64_t own = rank(selection, &candidates[i]);

		if (own < best_rank ||
		    (own == best_rank && candidates[i].distance < candidates[best].distance)) {
			best_rank = own;
			best = i;
		}
	}
	return best;
}
