#include "node/tree/stripe_flows.h"

#include "node/datapath/datapath.h"

void nc_stripe_flows_read(struct nc_group *group)
{
	const struct nc_datapath *datapath = group->host->datapath;
	const volatile struct nc_group_stats *all = &datapath->stats[group->entry.group];

	for (int stripe = 0; stripe < NC_STRIPES; stripe++) {
		const volatile struct nc_stripe_stats *own =
			&datapath->stripes[group->entry.group * NC_STRIPES + stripe];

		group->stripes.feeds.feeds[stripe].flow = (struct nc_stripe_flow){
			group->entry.flags & NC_GROUP_APART ? own->heard_ns : all->parent_heard_ns,
			group->entry.flags & NC_GROUP_APART ? own->stamp_us : 0,
			own->odata_packets,
			own->lost_packets,
		};
	}
}

unsigned int nc_stripe_flows_starved(struct nc_group *group)
{
	nc_stripe_flows_read(group);
	return nc_feeds_starved(&group->stripes.feeds, nc_now_ns());
}
