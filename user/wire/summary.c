#include "wire/summary.h"

static struct nc_tally_view read_view(const struct nc_summary_view *view, uint8_t round,
				      uint64_t done_segments, uint64_t arrived_ns)
{
	return (struct nc_tally_view){
		.echo = { round, ntohl(view->echo_us),
			  arrived_ns - MIN(ntohl(view->held_us) * NC_US, arrived_ns) },
		.lost_packets = ntohl(view->lost_packets),
		.kib_per_s = ntohl(view->kib_per_s),
		.limit_segment = done_segments + ntohl(view->room_segments),
	};
}

static struct nc_holdings read_holdings(const struct nc_message *message)
{
	const struct nc_summary *body = &message->summary;
	struct nc_holdings holdings = {};

	if (message->body_bytes < sizeof(*body))
		return holdings;
	holdings.reusers = MIN(ntohl(body->reusers), NC_MAX_RECEIVERS);
	holdings.awaited = MIN(ntohl(body->awaited), holdings.reusers);
	holdings.table = be64toh(body->table);
	for (size_t i = 0; i < NC_TABLE_BLOCKS; i++) {
		holdings.holders[i] = ntohs(body->holders[i]);
		holdings.lackers[i] = ntohs(body->lackers[i]);
	}
	return holdings;
}

static void write_holdings(struct nc_summary *body, const struct nc_holdings *holdings)
{
	body->table = htobe64(holdings->table);
	body->reusers = htonl(holdings->reusers);
	body->awaited = htonl(holdings->awaited);
	for (size_t i = 0; i < NC_TABLE_BLOCKS; i++) {
		body->holders[i] = htons(holdings->holders[i]);
		body->lackers[i] = htons(holdings->lackers[i]);
	}
}

void nc_holdings_add(struct nc_holdings *sum, const struct nc_holdings *part)
{
	if (part->table > sum->table)
		*sum = (struct nc_holdings){ .reusers = sum->reusers,
					     .awaited = sum->awaited,
					     .table = part->table };
	sum->reusers = MIN(sum->reusers + part->reusers, NC_MAX_RECEIVERS);
	sum->awaited = MIN(sum->awaited + part->awaited, NC_MAX_RECEIVERS);
	for (size_t i = 0; part->reusers && part->table == sum->table && i < NC_TABLE_BLOCKS; i++) {
		sum->holders[i] = MIN(sum->holders[i] + part->holders[i], UINT16_MAX);
		sum->lackers[i] = MIN(sum->lackers[i] + part->lackers[i], UINT16_MAX);
	}
}

struct nc_tally nc_summary_read(const struct nc_message *message, uint64_t arrived_ns)
{
	const struct nc_summary *body = &message->summary;
	uint64_t done = be64toh(body->done_segments);

	return (struct nc_tally){
		.branch = be64toh(message->hdr.branch),
		.stripes = message->hdr.stripes,
		.receivers = MIN(ntohl(body->receivers), NC_MAX_RECEIVERS),
		.id_sum = be64toh(body->id_sum),
		.slowest = body->slowest,
		.done_segments = done,
		.buffer_bytes = ntohl(body->buffer_bytes),
		.fan_in = ntohs(body->fan_in),
		.patience_ns = ntohs(body->patience_ms) * NC_MS,
		.worst = read_view(&body->worst, body->worst_round, done, arrived_ns),
		.typical = read_view(&body->typical, body->typical_round, done, arrived_ns),
		.shared_link = body->shared_link,
		.holdings = read_holdings(message),
	};
}

static struct nc_summary_view write_view(const struct nc_tally_view *view, uint64_t done_segments,
					 uint64_t now_ns)
{
	uint64_t held_ns = now_ns - MIN(view->echo.heard_ns, now_ns);
	uint64_t room = view->limit_segment - MIN(done_segments, view->limit_segment);

	return (struct nc_summary_view){
		.echo_us = htonl(view->echo.stamp_us),
		.held_us = htonl(MIN(held_ns / NC_US, UINT32_MAX)),
		.lost_packets = htonl(view->lost_packets),
		.kib_per_s = htonl(view->kib_per_s),
		.room_segments = htonl(MIN(room, UINT32_MAX)),
	};
}

void nc_summary_write(struct nc_message *message, const struct nc_tally *tally, uint64_t now_ns)
{
	message->hdr.branch = htobe64(tally->branch);
	message->hdr.stripes = tally->stripes;
	message->body_bytes = tally->holdings.reusers ? sizeof(message->summary)
						      : offsetof(struct nc_summary, table);
	message->padded_mtu = 0;
	message->summary = (struct nc_summary){
		.id_sum = htobe64(tally->id_sum),
		.slowest = tally->slowest,
		.done_segments = htobe64(tally->done_segments),
		.receivers = htonl(tally->receivers),
		.buffer_bytes = htonl(tally->buffer_bytes),
		.worst = write_view(&tally->worst, tally->done_segments, now_ns),
		.typical = write_view(&tally->typical, tally->done_segments, now_ns),
		.worst_round = tally->worst.echo.round,
		.typical_round = tally->typical.echo.round,
		.fan_in = htons(MIN(tally->fan_in, UINT16_MAX)),
		.patience_ms = htons(MIN(tally->patience_ns / NC_MS, UINT16_MAX)),
		.shared_link = tally->shared_link,
	};
	write_holdings(&message->summary, &tally->holdings);
}

bool nc_echo_is_behind(const struct nc_echo *a, const struct nc_echo *b)
{
	int32_t later_us = a->stamp_us - b->stamp_us;

	if (a->round != b->round)
		return later_us < 0;
	return (int64_t)(a->heard_ns - b->heard_ns) > later_us * (int64_t)NC_US;
}
