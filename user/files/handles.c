#include "files/handles.h"

#include <unistd.h>

struct nc_handle *nc_handles_find(struct nc_handles *handles, uint32_t entry)
{
	for (size_t i = 0; i < NC_HANDLES; i++) {
		struct nc_handle *handle = &handles->all[i];

		if (handle->used && handle->entry == entry) {
			handle->used = ++handles->clock;
			return handle;
		}
	}
	return NULL;
}

struct nc_handle *nc_handles_oldest(struct nc_handles *handles)
{
	struct nc_handle *oldest = &handles->all[0];

	for (size_t i = 1; i < NC_HANDLES && oldest->used; i++)
		if (handles->all[i].used < oldest->used)
			oldest = &handles->all[i];
	return oldest;
}

void nc_handles_add(struct nc_handles *handles, uint32_t entry, int fd)
{
	struct nc_handle *handle = nc_handles_oldest(handles);

	nc_handle_close(handle);
	*handle = (struct nc_handle){ .used = ++handles->clock, .entry = entry, .fd = fd };
}

int nc_handle_close(struct nc_handle *handle)
{
	if (!handle || !handle->used)
		return 0;
	handle->used = 0;
	return close(handle->fd);
}

void nc_handles_close(struct nc_handles *handles)
{
	for (size_t i = 0; i < NC_HANDLES; i++)
		nc_handle_close(&handles->all[i]);
}
