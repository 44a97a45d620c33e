#include "node/tree/second_sender.h"

#include "wire/control.h"

#define HEARD_NS    (250 * NC_MS) /* a sender announces every 100 ms */
#define MOST_PROBES 3

bool nc_second_sender_hears_first(const struct nc_group *group)
{
	return group && group->listed && nc_group_announced_ns(group) + HEARD_NS > nc_now_ns();
}

static struct nc_join_ack refusal(const struct nc_address *root, bool first_lives)
{
	return (struct nc_join_ack){
		.status = NC_JOIN_BUSY,
		.root = *root,
		.flags = first_lives ? NC_PLACE_SENDER_LIVES : 0,
	};
}

struct nc_join_ack nc_second_sender_refusal(const struct nc_group *group)
{
	if (!group || !group->listed)
		return refusal(&(struct nc_address){}, false);
	return refusal(&group->uplink.place.root, nc_second_sender_hears_first(group));
}

/* The claim is repeated until it is settled, so each refusal of it brings one probe. */
bool nc_second_sender_ask_root(struct nc_group *group, const struct nc_resolved *answer)
{
	struct nc_uplink *uplink = &group->uplink;
	struct nc_message probe;

	if (!answer->count || answer->records[0].depth != 1 || uplink->unanswered > MOST_PROBES)
		return false;
	uplink->target = answer->records[0].node;
	nc_message_init(&probe, NC_PROBE, &group->gumsid, 0);
	probe.hdr.nonce = uplink->request.nonce;
	nc_control_send(group->host->control, &(struct nc_peer){ .address = uplink->target },
			&probe);
	return true;
}

struct nc_join_ack nc_second_sender_refusal_from(const struct nc_group *group,
						 const struct nc_hdr *probe_ack)
{
	return refusal(&group->uplink.target, probe_ack->hears_sender);
}
