#include "files/sink/overwritten.h"

#include <stdlib.h>

#define PAGES (NC_OVERWRITTEN_BYTES / NC_PAGE_BYTES)

struct nc_overwritten {
	uint64_t numbers[PAGES]; /* of the page in each slot, counted from 1; or 0 */
	uint8_t pages[PAGES][NC_PAGE_BYTES];
};

struct nc_overwritten *nc_overwritten_new(void)
{
	return calloc(1, sizeof(struct nc_overwritten));
}

void nc_overwritten_keep(struct nc_overwritten *old, uint64_t offset, const uint8_t *page)
{
	uint64_t number = offset / NC_PAGE_BYTES + 1;

	old->numbers[number % PAGES] = number;
	memcpy(old->pages[number % PAGES], page, NC_PAGE_BYTES);
}

void nc_overwritten_restore(const struct nc_overwritten *old, uint64_t offset, uint8_t *data,
			    size_t bytes)
{
	for (size_t done = 0, step; done < bytes; done += step) {
		uint64_t number = (offset + done) / NC_PAGE_BYTES + 1;
		size_t within = (offset + done) % NC_PAGE_BYTES;

		step = MIN(NC_PAGE_BYTES - within, bytes - done);
		if (old->numbers[number % PAGES] == number)
			memcpy(data + done, old->pages[number % PAGES] + within, step);
	}
}
