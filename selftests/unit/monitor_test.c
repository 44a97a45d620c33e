#include "util/monitor.h"

#include "unit/suite.h"

#include <string.h>

TEST(a_flush_counts_as_work_until_it_is_taken_for_hung)
{
	struct nc_monitor monitor = {};
	uint64_t work;

	CU_ASSERT(nc_monitor_work(&monitor, NC_SEC) == 0);
	monitor.flush_ns = NC_SEC;
	work = nc_monitor_work(&monitor, 2 * NC_SEC);
	CU_ASSERT(work > 0 && nc_monitor_work(&monitor, 600 * NC_SEC) > work);
	work = monitor.steps;
	CU_ASSERT(nc_monitor_work(&monitor, 602 * NC_SEC) == work);
}

TEST(the_first_warning_of_each_kind_is_given_once)
{
	struct nc_monitor monitor = {};
	const char *text;

	for (int i = 0; i < 2; i++)
		nc_warn(&monitor, NC_WARNING_ATTRIBUTES, "file %d", i);
	text = nc_monitor_take_warning(&monitor);
	CU_ASSERT(text && !strcmp(text, "file 0"));
	nc_warn(&monitor, NC_WARNING_ATTRIBUTES, "file 2");
	CU_ASSERT(!nc_monitor_take_warning(&monitor));
	nc_warn(&monitor, NC_WARNING_OVERFLOW, "socket");
	CU_ASSERT(nc_monitor_take_warning(&monitor) && !nc_monitor_take_warning(&monitor));
}
