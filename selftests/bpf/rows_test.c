/* The MNFT's rows are rewritten on one CPU while another forwards by them. */
#include <pthread.h>
#include <sched.h>

#include "bpf/steps.h"

#define RUNS 100000

static bool done;

/* The kernel puts each new row where the one that was last replaced had been: the other group's. */
static void *rewrite_rows(void *unused)
{
	struct nc_gumsid gumsids[GROUPS] = { gumsid_of(0), gumsid_of(1) };
	struct nc_mnft_entry rows[GROUPS];
	cpu_set_t cpus;

	sched_getaffinity(0, sizeof(cpus), &cpus);
	for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
		if (CPU_ISSET(cpu, &cpus))
			CPU_CLR(cpu, &cpus);
		else
			CPU_SET(cpu, &cpus);
	}
	sched_setaffinity(0, sizeof(cpus), &cpus);
	for (int group = 0; group < GROUPS; group++)
		bpf_map_lookup_elem(NC_MAP_FD(&datapath, mnft), &gumsids[group], &rows[group]);
	rows[1].id_at_parent++;
	for (int group = 0; !__atomic_load_n(&done, __ATOMIC_RELAXED); group = !group) {
		rows[group].life_us++;
		NC_WRITE_ROW(&datapath, mnft, &gumsids[group], &rows[group]);
	}
	return unused;
}

/* Returns how many of the frames that were sent on differ at @offset from one with no writer about.
 */
static unsigned int count_misled(const struct frame *in, size_t offset, size_t bytes)
{
	struct xdp_md context = { .data_end = in->bytes };
	struct frame right, out;
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = in->data, .data_size_in = in->bytes,
		    .data_out = out.data, .ctx_in = &context, .ctx_size_in = sizeof(context));
	unsigned int misled = 0, sent = 0;
	struct nc_counters counts;
	pthread_t writer;

	REQUIRE(run_frame(in, &right, &counts) == XDP_REDIRECT);
	done = false;
	REQUIRE(!pthread_create(&writer, NULL, rewrite_rows, NULL));
	for (int i = 0; i < RUNS; i++) {
		run.data_size_out = sizeof(out.data);
		if (bpf_prog_test_run_opts(NC_PROGRAM_FD(&datapath, ingress), &run) ||
		    run.retval != XDP_REDIRECT)
			continue;
		sent++;
		misled += memcmp(out.data + offset, right.data + offset, bytes) != 0;
	}
	__atomic_store_n(&done, true, __ATOMIC_RELAXED);
	pthread_join(writer, NULL);
	CU_ASSERT(sent > 0);
	return misled;
}

/* An unfinished checksum keeps the program busy between its lookup and its use of the row. */
TEST(a_packet_never_goes_by_another_groups_row)
{
	struct frame report, data;

	fixture_reset(false, false);
	setup.mtu = NC_MAX_MTU;
	START(A);
	report = offloaded(from(A, REPORT(.bytes = 3000)));
	data = offloaded(from(PARENT, ODATA(.bytes = 3000)));
	CU_ASSERT_EQUAL(count_misled(&report, 0, report.bytes), 0);
	/* A frame that is to be copied starts with its group's number. */
	CU_ASSERT_EQUAL(count_misled(&data, 0, sizeof(uint32_t)), 0);
}

TEST(a_row_that_has_not_changed_is_not_written)
{
	struct nc_gumsid gumsid = gumsid_of(0);
	struct nc_mnft_entry row;

	fixture_reset(false, false);
	START(A);
	REQUIRE(!bpf_map_lookup_elem(NC_MAP_FD(&datapath, mnft), &gumsid, &row));
	datapath.bpf->bss->mnft_writes = 0;
	CU_ASSERT(!NC_WRITE_ROW(&datapath, mnft, &gumsid, &row));
	CU_ASSERT_EQUAL(datapath.bpf->bss->mnft_writes, 0);
	row.depth++;
	CU_ASSERT(!NC_WRITE_ROW(&datapath, mnft, &gumsid, &row));
	CU_ASSERT_EQUAL(datapath.bpf->bss->mnft_writes, 2);
}
