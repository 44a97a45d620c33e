#include "node/status/status.h"

#include "content/content.h"
#include "node/counters.h"
#include "node/datapath/queues.h"
#include "node/naming.h"
#include "node/tree/lan.h"
#include "node/tree/uplink.h"
#include "util/text.h"

#define PAGE_BYTES (NC_MAX_BODY - sizeof(struct nc_status_page))

static void set_number(json_t *object, const char *key, uint64_t value)
{
	json_object_set_new(object, key, json_integer(value));
}

static void set_text(json_t *object, const char *key, const char *text)
{
	char safe[4 * NC_GROUP_BYTES];

	json_object_set_new(object, key, json_string(nc_printable(safe, sizeof(safe), text)));
}

static json_t *add_object(json_t *array)
{
	json_t *object = json_object();

	return json_array_append_new(array, object) ? NULL : object;
}

static json_t *set_new(json_t *object, const char *key, json_t *value)
{
	return json_object_set_new(object, key, value) ? NULL : value;
}

/* Where each stripe comes from: a sibling's address, or null. */
static json_t *describe_parents(const struct nc_address parents[NC_STRIPES])
{
	json_t *list = json_array();

	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		json_array_append_new(
			list, parents[stripe].port
				      ? json_string(nc_address_format(&parents[stripe]).text)
				      : json_null());
	return list;
}

static void describe_part(json_t *out, const struct nc_sibling *part)
{
	static const struct nc_sibling none;

	part = part ?: &none;
	set_new(out, "stripe_parents", describe_parents(part->parents));
	set_new(out, "relay",
		part->relays ? json_string(nc_address_format(&part->relay).text) : json_null());
	set_number(out, "relay_faults", part->faults);
}

static void describe_sibling(json_t *out, const struct nc_child *child)
{
	json_t *stripes = set_new(out, "stripes", json_array());

	set_text(out, "address", nc_address_format(&child->peer.address).text);
	nc_for_each_bit(stripe, ~child->withheld_stripes & NC_ALL_STRIPES)
		json_array_append_new(stripes, json_integer(stripe));
}

static void describe_child(json_t *out, const struct nc_group *group, const struct nc_child *child)
{
	set_number(out, "id", child->id);
	set_text(out, "address", nc_address_format(&child->peer.address).text);
	set_text(out, "role", child->role == NC_ROLE_NODE ? "node" : "receiver");
	set_text(out, "interface", group->host->ports->all[child->id / NC_PORT_CHILDREN].name);
	set_new(out, "repairs_only", json_boolean(child->repairs_only));
	set_new(out, "multicast", json_boolean(nc_lan_reaches(group, child)));
	describe_part(out, nc_group_has_stripes(group) ? child->part : NULL);
	if (child->role == NC_ROLE_NODE)
		return;
	set_number(out, "odata_packets", child->data_packets);
	set_number(out, "lost_packets", child->lost_packets);
}

static void describe_group(json_t *out, const struct nc_group *group)
{
	const struct nc_datapath *datapath = group->host->datapath;
	const struct nc_mnft_entry *entry = &group->entry;
	struct nc_group_stats stats = {};
	struct nc_group_nacks nacks = {};
	struct nc_address parents[NC_STRIPES];
	json_t *children, *siblings;

	if (group->listed) {
		stats = datapath->stats[entry->group];
		nacks = nc_datapath_nacks(datapath, entry->group);
	}
	set_text(out, "name", entry->name);
	set_text(out, "gumsid", nc_gumsid_format(&group->gumsid).text);
	set_number(out, "number", entry->group);
	set_text(out, "state", nc_uplink_state_name(group->uplink.state));
	set_new(out, "parent", group->listed ? json_string(entry->parent_address) : json_null());
	set_number(out, "depth", group->listed ? entry->depth : 0);
	set_number(out, "height", group->listed ? entry->height : 0);
	set_number(out, "quota_chunks", datapath->quotas[entry->group].quota_chunks);
	set_number(out, "held_chunks", datapath->quotas[entry->group].held_chunks);
	set_number(out, "chunks_seen", datapath->quotas[entry->group].chunks_seen);
	set_number(out, "chunks_kept", datapath->quotas[entry->group].chunks_kept);
	set_number(out, "odata_packets", stats.odata_packets);
	set_number(out, "odata_bytes", stats.odata_bytes);
	set_number(out, "rdata_packets", stats.rdata_packets);
	set_number(out, "lost_packets", stats.lost_packets);
	set_number(out, "nacks", nacks.nacks);
	set_number(out, "nack_hits", nacks.nack_hits);
	set_number(out, "nacks_upstream", nacks.nacks_upstream);
	set_number(out, "repairs_sent", group->repairs_sent);
	children = set_new(out, "children", json_array());
	siblings = set_new(out, "siblings_fed", json_array());
	for (unsigned int i = 0; i < group->child_count; i++) {
		if (group->children[i]->is_sibling)
			describe_sibling(add_object(siblings), group->children[i]);
		else
			describe_child(add_object(children), group, group->children[i]);
	}
	for (int stripe = 0; stripe < NC_STRIPES; stripe++)
		parents[stripe] = group->stripes.feeds.feeds[stripe].sibling;
	set_new(out, "stripe_parents", describe_parents(parents));
	set_new(out, "merges_summaries", json_boolean(entry->flags & NC_GROUP_MERGES));
}

static void describe_port(json_t *out, const struct nc_node_port *port, const struct ifaddrs *links)
{
	unsigned int sockets = 0;

	for (size_t i = 0; i < ARRAY_SIZE(port->queues); i++)
		sockets += !!port->queues[i];
	set_text(out, "name", port->name);
	set_new(out, "attached", json_boolean(port->interface.ifindex));
	set_number(out, "mtu", port->interface.mtu);
	set_number(out, "bits_per_s", port->bits_per_s);
	set_number(out, "queues", nc_queues_count(port));
	set_number(out, "repair_sockets", sockets);
	set_number(out, "transmit_drops", nc_interface_transmit_drops(links, port->name));
	set_new(out, "zero_copy", json_boolean(port->zero_copy));
}

static void describe_ports(json_t *list, struct nc_status *status)
{
	struct ifaddrs *links = NULL;

	getifaddrs(&links);
	nc_for_each_port(port, status->ports) {
		if (!port->optional || port->interface.ifindex)
			describe_port(add_object(list), port, links);
	}
	freeifaddrs(links);
}

static void describe_cache(json_t *out, const struct nc_status *status)
{
	const struct nc_datapath *datapath = status->datapath;
	const struct nc_group *group;
	uint64_t held = 0;

	LIST_FOREACH(group, &status->groups->all, link)
		held += datapath->quotas[group->entry.group].held_chunks;
	set_number(out, "bytes",
		   datapath->slots * datapath->stored_bytes * datapath->settings.chunk_packets);
	set_text(out, "admission", nc_admission_names[status->config->admission]);
	set_text(out, "allocation", nc_allocation_names[status->config->allocation]);
	set_number(out, "chunks", datapath->slots);
	set_number(out, "chunk_packets", datapath->settings.chunk_packets);
	set_number(out, "held_chunks", held);
}

static void describe_counters(json_t *out, struct nc_status *status)
{
	const uint64_t *openings = status->control->sealer.openings;
	struct nc_batch_counters batches;
	struct nc_counters xdp;

	status->counters->control_wrong_key = openings[NC_OPENING_UNSEALED] +
					      openings[NC_OPENING_UNEXPECTED] +
					      openings[NC_OPENING_UNKNOWN_KEY];
	status->counters->control_forged = openings[NC_OPENING_FORGED];
	status->counters->control_replayed = openings[NC_OPENING_REPLAYED];
	status->counters->sessions_refused = openings[NC_OPENING_FULL];
	status->counters->control_limited = status->control->abuse.dropped;
	nc_datapath_counters(status->datapath, &xdp);
#define X(name, help) set_number(out, #name, xdp.name);
	NC_COUNTERS(X)
#undef X
	nc_datapath_batch_counters(status->datapath, &batches);
#define X(name, help) set_number(out, #name, batches.name);
	NC_BATCH_COUNTERS(X)
#undef X
#define X(name, help) set_number(out, #name, status->counters->name);
	NC_DAEMON_COUNTERS(X)
#undef X
}

json_t *nc_status_describe(struct nc_status *status)
{
	json_t *out = json_object(), *list;

	set_text(out, "version", NC_VERSION);
	set_text(out, "mode", status->datapath->settings.generic ? "generic" : "native");
	list = set_new(out, "keys", json_array());
	for (unsigned int i = 0; i < status->control->sealer.ring.count; i++)
		json_array_append_new(
			list, json_sprintf("%08x", ntohl(status->control->sealer.ring.keys[i].id)));
	set_number(out, "publishers", status->control->publishers.count);
	json_object_set_new(out, "anyone_may_publish",
			    json_boolean(nc_publishers_admit_anyone(&status->control->publishers)));
	nc_naming_describe(status->naming, out, status->counters);
	describe_ports(set_new(out, "interfaces", json_array()), status);
	describe_cache(set_new(out, "cache", json_object()), status);
	list = set_new(out, "groups", json_array());
	for (uint32_t number = 0; number < status->config->max_groups; number++) {
		if (status->groups->by_number[number])
			describe_group(add_object(list), status->groups->by_number[number]);
	}
	describe_counters(set_new(out, "counters", json_object()), status);
	nc_content_describe(status->content, out);
	return out;
}

static const struct nc_snapshot *find_snapshot(struct nc_status *status, __be64 nonce,
					       bool may_take)
{
	struct nc_snapshot *snapshot;
	json_t *described;

	for (size_t i = 0; i < ARRAY_SIZE(status->snapshots); i++) {
		if (status->snapshots[i].text && status->snapshots[i].nonce == nonce)
			return &status->snapshots[i];
	}
	if (!may_take)
		return NULL;
	snapshot = &status->snapshots[status->next++ % ARRAY_SIZE(status->snapshots)];
	free(snapshot->text);
	snapshot->nonce = nonce;
	described = nc_status_describe(status);
	snapshot->text = json_dumps(described, JSON_COMPACT | JSON_REAL_PRECISION(6));
	json_decref(described);
	snapshot->bytes = snapshot->text ? strlen(snapshot->text) : 0;
	return snapshot;
}

void nc_status_on_request(struct nc_status *status, const struct nc_arrival *arrival)
{
	const struct nc_message *request = &arrival->message;
	size_t offset = ntohl(request->page.offset);
	const struct nc_snapshot *snapshot = find_snapshot(status, request->hdr.nonce, !offset);
	struct nc_message reply;

	nc_message_reply(&reply, NC_STATUS_PAGE, &request->hdr, sizeof(reply.page));
	reply.page.offset = request->page.offset;
	if (snapshot && offset < snapshot->bytes) {
		size_t bytes = MIN(snapshot->bytes - offset, PAGE_BYTES);

		reply.page.total_bytes = htonl(snapshot->bytes);
		memcpy(reply.bytes + reply.body_bytes, snapshot->text + offset, bytes);
		reply.body_bytes += bytes;
	}
	nc_control_send(status->control, &arrival->from, &reply);
}

void nc_status_close(struct nc_status *status)
{
	for (size_t i = 0; i < ARRAY_SIZE(status->snapshots); i++)
		free(status->snapshots[i].text);
}
