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
	message->body_bytes = sizeof(message->summary);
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
	};
}

bool nc_echo_is_behind(const struct nc_echo *a, const struct nc_echo *b)
{
	int32_t later_us = a->stamp_us - b->stamp_us;

	if (a->round != b->round)
		return later_us < 0;
	return (int64_t)(a->heard_ns - b->heard_ns) > later_us * (int64_t)NC_US;
}
