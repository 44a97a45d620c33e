/* Notices that a store's folder has gone from under the daemon, without waiting for a read to fail.
 */
#ifndef NC_CONTENT_STORE_PROBE_H
#define NC_CONTENT_STORE_PROBE_H

#include "content/store.h"

struct nc_store_probe {
	struct nc_store *store;
	void (*on_loss)(struct nc_store_probe *probe); /* called once at most */

	struct nc_job job;
	uint64_t due_ns;
	bool running, found;
	bool lost;
};

/* Has the pool look at the folder, unless it has done so lately. */
void nc_store_probe_run(struct nc_store_probe *probe);

#endif
