/*
 * The ways in which the packet in hand can leave. xdp_send.h and tc_send.h define them for their
 * hooks. Those that return an int give an XDP action, in tc too, and XDP_DROP if they fail.
 */
#ifndef NC_BPF_SEND_H
#define NC_BPF_SEND_H

#include "packet.h"

/* Replaces the headers before the payload with those that lead to @to. */
NC_INLINE bool readdress(struct packet *packet, const struct nc_neighbour *to);

NC_INLINE int send_to(struct packet *packet, const struct nc_neighbour *to);
NC_INLINE int send_to_children(struct packet *packet, const struct nc_mnft_entry *group);

/* Whether a daemon would get a job that is made of this frame. Sets @socket for sending it. */
NC_INLINE bool find_daemon(hook_context *ctx, __u32 *socket);
NC_INLINE int send_to_daemon(struct packet *packet, const struct nc_repair_job *job, __u32 socket);

/* Whether the copies are for the rows of lan_children, and not those of mnft_children. */
NC_INLINE bool goes_by_lan(const struct nc_mnft_entry *group, const struct nc_hdr *hdr)
{
	return group->lan_fanout && hdr->type != NC_RDATA;
}

#define SENT(packet, counter, action)                                                            \
	({                                                                                       \
		int action_ = (action);                                                          \
		action_ == XDP_DROP ? COUNT(packet, drop_no_resources) : COUNT(packet, counter); \
		action_;                                                                         \
	})

#endif
