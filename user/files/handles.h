/* A bounded set of open descriptors, each for an entry. The least recently used one gives way. */
#ifndef NC_FILES_HANDLES_H
#define NC_FILES_HANDLES_H

#include "util/base.h"

#define NC_HANDLES 48

struct nc_handle {
	uint64_t used; /* when, by the set's clock; 0 if the handle is free */
	uint32_t entry;
	int fd;
};

/* Empty when zeroed. */
struct nc_handles {
	struct nc_handle all[NC_HANDLES];
	uint64_t clock;
};

/* Returns NULL if @entry is not open. Counts as a use. */
struct nc_handle *nc_handles_find(struct nc_handles *handles, uint32_t entry);

/* Returns a free handle, or else the one to close. */
struct nc_handle *nc_handles_oldest(struct nc_handles *handles);

/* Takes @fd, and closes the oldest handle if none is free. */
void nc_handles_add(struct nc_handles *handles, uint32_t entry, int fd);

/* Returns what close() did. Takes NULL and a free handle. */
int nc_handle_close(struct nc_handle *handle);
void nc_handles_close(struct nc_handles *handles);

#endif
