#include "transport/relay/downlinks.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>

#define MOST_AWAITED 4096 /* chunks, for one child; the oldest give way */

int nc_downlinks_open(struct nc_downlinks *downlinks, uint16_t port, const struct nc_keyring *keys,
		      unsigned int most, struct nc_error *error)
{
	int err = nc_control_open(&downlinks->control, port, keys, 2UL * NC_MAX_RECEIVERS, error);

	downlinks->as_sealed = downlinks->control.outlet;
	downlinks->as_sealed.sealer = NULL;
	downlinks->most = most;
	downlinks->by_id = calloc(most, sizeof(void *));
	return err ?: downlinks->by_id ? 0 : nc_fail(error, ENOMEM, "no memory to start with");
}

void nc_downlinks_close(struct nc_downlinks *downlinks)
{
	nc_for_each_downlink(child, downlinks) nc_downlinks_drop(downlinks, child);
	free(downlinks->by_id);
	nc_control_close(&downlinks->control);
}

static struct nc_downlink *find(struct nc_downlinks *downlinks, const struct nc_address *address)
{
	struct nc_downlink **found = tfind(address, &downlinks->index, nc_address_compare);

	return found ? *found : NULL;
}

static struct nc_downlink *add(struct nc_downlinks *downlinks, const struct nc_peer *peer)
{
	struct nc_downlink *child =
		downlinks->count < downlinks->most ? calloc(1, sizeof(*child)) : NULL;

	if (!child)
		return NULL;
	child->peer = *peer;
	if (!tsearch(child, &downlinks->index, nc_address_compare)) {
		free(child);
		return NULL;
	}
	child->id = downlinks->count++ == downlinks->end ? downlinks->end++ : 0;
	while (downlinks->by_id[child->id])
		child->id++;
	downlinks->by_id[child->id] = child;
	child->token = nc_random_id();
	nc_requests_init(&child->awaited);
	return child;
}

struct nc_downlink *nc_downlinks_admit(struct nc_downlinks *downlinks,
				       const struct nc_arrival *arrival)
{
	struct nc_downlink *child =
		find(downlinks, &arrival->from.address) ?: add(downlinks, &arrival->from);

	if (!child)
		return NULL;
	child->peer = arrival->from;
	child->nonce = arrival->message.hdr.nonce;
	child->heard_ns = nc_now_ns();
	child->repairs_only = arrival->message.join.repairs_only;
	child->mtu = ntohs(arrival->message.join.mtu) ?: NC_MAX_MTU;
	return child;
}

/*
 * Forwarding walks only the list of busy children, so a packet costs nothing for the many that
 * their siblings feed.
 */
static void set_busy(struct nc_downlinks *downlinks, struct nc_downlink *child, bool busy)
{
	if (busy && !child->busy.le_prev) {
		LIST_INSERT_HEAD(&downlinks->busy, child, busy);
	} else if (!busy && child->busy.le_prev) {
		LIST_REMOVE(child, busy);
		child->busy.le_prev = NULL;
	}
}

void nc_downlinks_feed(struct nc_downlinks *downlinks, struct nc_downlink *child,
		       unsigned int stripes)
{
	child->stripes = stripes & NC_ALL_STRIPES;
	set_busy(downlinks, child, child->stripes || child->awaited.count);
}

void nc_downlinks_drop(struct nc_downlinks *downlinks, struct nc_downlink *child)
{
	set_busy(downlinks, child, false);
	tdelete(child, &downlinks->index, nc_address_compare);
	downlinks->by_id[child->id] = NULL;
	downlinks->count--;
	nc_requests_free(&child->awaited);
	free(child);
}

struct nc_downlink *nc_downlinks_sender_of(struct nc_downlinks *downlinks,
					   const struct nc_address *from, const struct nc_hdr *hdr)
{
	struct nc_downlink *child = find(downlinks, from);

	if (!child || hdr->type == NC_LEAVE)
		return child && child->nonce == hdr->nonce ? child : NULL;
	return hdr->token == child->token && (hdr->type == NC_NACK || hdr->type == NC_REPORT ||
					      hdr->type == NC_SUMMARY)
		       ? child
		       : NULL;
}

void nc_downlinks_tell(struct nc_downlinks *downlinks, const struct nc_downlink *child,
		       const struct nc_gumsid *gumsid, const struct nc_join_ack *body,
		       const struct nc_hdr *request)
{
	struct nc_message ack;

	nc_message_init(&ack, NC_JOIN_ACK, gumsid, sizeof(ack.join_ack));
	ack.hdr.nonce = child->nonce;
	ack.hdr.token = child->token;
	ack.hdr.stamp_us = request ? request->stamp_us : 0;
	ack.join_ack = *body;
	ack.join_ack.child = htons(child->id);
	ack.join_ack.mtu = htons(child->mtu);
	nc_control_send(&downlinks->control, &child->peer, &ack);
}

void nc_downlinks_await(struct nc_downlinks *downlinks, struct nc_downlink *child, uint64_t chunk,
			uint64_t packets)
{
	if (child->awaited.count == MOST_AWAITED)
		nc_requests_remove(&child->awaited, TAILQ_FIRST(&child->awaited.queue));
	nc_requests_add(&child->awaited,
			&(struct nc_repair_request){ .chunk = chunk, .packets = packets });
	set_busy(downlinks, child, true);
}

static bool wants(struct nc_downlink *child, const struct nc_hdr *hdr)
{
	struct nc_repair_request *awaited;
	uint64_t bit;

	if (hdr->type != NC_RDATA)
		return child->stripes >> nc_header_stripe(hdr) & 1 &&
		       (hdr->type != NC_ODATA || !child->repairs_only);
	awaited = nc_requests_find(&child->awaited, be64toh(hdr->chunk));
	bit = awaited ? awaited->packets & 1ULL << hdr->index % NC_CHUNK_PACKETS : 0;
	if (bit && !(awaited->packets &= nc_chunk_mask(hdr->count) & ~bit))
		nc_requests_remove(&child->awaited, awaited);
	return bit;
}

void nc_downlinks_send(struct nc_downlinks *downlinks, const struct nc_downlink *child,
		       struct nc_hdr *headers, const struct iovec *datagrams, unsigned int count)
{
	struct iovec parts[NC_BURST_PACKETS][2];

	if (!count)
		return;
	for (unsigned int i = 0; i < count; i++) {
		headers[i].token = child->token;
		parts[i][0] = (struct iovec){ &headers[i], sizeof(*headers) };
		parts[i][1] = (struct iovec){ (uint8_t *)datagrams[i].iov_base + sizeof(*headers),
					      datagrams[i].iov_len - sizeof(*headers) };
	}
	if (downlinks->patient)
		nc_outlet_send_patiently(&downlinks->as_sealed, &child->peer, parts, count);
	else
		nc_outlet_send_burst(&downlinks->as_sealed, &child->peer, parts, count);
}

void nc_downlinks_copy(struct nc_downlinks *downlinks, const struct iovec *datagrams,
		       unsigned int count)
{
	struct nc_hdr headers[NC_BURST_PACKETS];
	struct iovec wanted[NC_BURST_PACKETS];

	for (struct nc_downlink *child = LIST_FIRST(&downlinks->busy), *next; child; child = next) {
		unsigned int taken = 0;

		next = LIST_NEXT(child, busy);
		for (unsigned int i = 0; i < count; i++) {
			if (wants(child,
				  memcpy(&headers[taken], datagrams[i].iov_base, sizeof(*headers))))
				wanted[taken++] = datagrams[i];
		}
		for (unsigned int i = 0; i < taken; i++)
			child->credit += headers[i].type == NC_ODATA;
		nc_downlinks_send(downlinks, child, headers, wanted, taken);
		nc_downlinks_feed(downlinks, child, child->stripes);
	}
}
