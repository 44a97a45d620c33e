/*
 * The pages that a device had before they were last written over. An image that is made afresh has
 * its files a little further on than the old one, so writing one block destroys the old copy of the
 * next. With these, the device can still be read as it was.
 */
#ifndef NC_FILES_SINK_OVERWRITTEN_H
#define NC_FILES_SINK_OVERWRITTEN_H

#include "format/zeros.h"

/* A page is forgotten when one that lies a multiple of this away is kept. */
#define NC_OVERWRITTEN_BYTES (64U << 20)

struct nc_overwritten;

/* Returns NULL without memory. It takes more only as pages are kept. Free it. */
struct nc_overwritten *nc_overwritten_new(void);

/* @offset is a page's start. */
void nc_overwritten_keep(struct nc_overwritten *old, uint64_t offset, const uint8_t *page);

/* @data has just been read from @offset. Puts back what is known to have been there before. */
void nc_overwritten_restore(const struct nc_overwritten *old, uint64_t offset, uint8_t *data,
			    size_t bytes);

#endif
