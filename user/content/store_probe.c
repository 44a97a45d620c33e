#include "content/store_probe.h"

#include <fcntl.h>
#include <unistd.h>

#define PERIOD_NS NC_SEC

static void look(struct nc_job *job)
{
	struct nc_store_probe *probe = container_of(job, struct nc_store_probe, job);
	int folder = probe->store->disk.folder;

	probe->found = !faccessat(folder, "names", W_OK, AT_EACCESS) &&
		       !faccessat(folder, "blocks", W_OK, AT_EACCESS);
}

static void end(struct nc_job *job)
{
	struct nc_store_probe *probe = container_of(job, struct nc_store_probe, job);

	probe->running = false;
	probe->lost = !probe->found;
	if (probe->lost)
		probe->on_loss(probe);
}

void nc_store_probe_run(struct nc_store_probe *probe)
{
	uint64_t now_ns = nc_now_ns();

	if (probe->running || probe->lost || now_ns < probe->due_ns)
		return;
	probe->running = true;
	probe->due_ns = now_ns + PERIOD_NS;
	nc_submit_disk_job(&probe->store->scheduler->record_jobs, &probe->job, look, end);
}
