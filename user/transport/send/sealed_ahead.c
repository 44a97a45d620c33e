#include "transport/send/sealed_ahead.h"

#include <stdlib.h>

static size_t datagram_bytes(const struct nc_shape *shape)
{
	return sizeof(struct nc_hdr) + shape->packet_bytes + NC_DATA_SEAL_BYTES;
}

static struct nc_sealed_segment *sealed_of(struct nc_job *job)
{
	return container_of(job, struct nc_sealed_segment, job);
}

static void seal(struct nc_job *job)
{
	struct nc_sealed_segment *one = sealed_of(job);
	uint32_t packets = howmany(one->segment.bytes, one->shape.packet_bytes);

	one->sealed = true;
	for (uint32_t packet = 0; one->sealed && packet < packets; packet++) {
		struct nc_hdr hdr = one->model;
		struct iovec body = nc_outbox_describe(&hdr, &one->segment, &one->shape, packet);

		one->sealed =
			nc_sealer_seal(&one->sealer, one->key_id, &hdr, body.iov_base, body.iov_len,
				       one->datagrams + packet * datagram_bytes(&one->shape));
	}
}

static void on_sealed(struct nc_job *job)
{
	sealed_of(job)->busy = false;
}

static struct nc_sealed_segment *find_free(struct nc_sealed_ahead *ahead, uint64_t sending)
{
	for (int i = 0; i < NC_SEALED_SEGMENTS; i++) {
		struct nc_sealed_segment *one = &ahead->segments[i];

		if (!one->busy && (!one->sealed || one->segment.number < sending))
			return one;
	}
	return NULL;
}

bool nc_sealed_ahead_has_room(struct nc_sealed_ahead *ahead, uint64_t sending)
{
	return find_free(ahead, sending);
}

void nc_sealed_ahead_begin(struct nc_sealed_ahead *ahead, struct nc_job_queue *queue,
			   const struct nc_outbox *outbox, const struct nc_hdr *model,
			   const struct nc_segment *segment, uint64_t sending)
{
	struct nc_sealed_segment *one = find_free(ahead, sending);
	const struct nc_shape *shape = &outbox->shape;

	if (!one)
		return;
	if (!one->datagrams) {
		one->datagrams = reallocarray(NULL, howmany(NC_SEGMENT_BYTES, shape->packet_bytes),
					      datagram_bytes(shape));
		if (!one->datagrams)
			return;
		nc_sealer_init(&one->sealer, &outbox->channel->sealer.ring, 0);
	}
	one->segment = *segment;
	one->shape = *shape;
	one->model = *model;
	one->key_id = outbox->channel->outlet.key_id;
	one->busy = true;
	nc_pool_submit(queue, &one->job, (struct nc_job_stages){ .work = seal, .done = on_sealed });
}

uint64_t nc_sealed_ahead_oldest_busy(const struct nc_sealed_ahead *ahead)
{
	uint64_t oldest = NC_NEVER;

	for (int i = 0; i < NC_SEALED_SEGMENTS; i++) {
		if (ahead->segments[i].busy)
			oldest = MIN(oldest, ahead->segments[i].segment.number);
	}
	return oldest;
}

uint8_t *nc_sealed_ahead_find(const struct nc_sealed_ahead *ahead, struct nc_position at)
{
	for (int i = 0; i < NC_SEALED_SEGMENTS; i++) {
		const struct nc_sealed_segment *one = &ahead->segments[i];

		if (!one->busy && one->sealed && one->segment.number == at.segment)
			return one->datagrams + at.packet * datagram_bytes(&one->shape);
	}
	return NULL;
}

void nc_sealed_ahead_free(struct nc_sealed_ahead *ahead)
{
	for (int i = 0; i < NC_SEALED_SEGMENTS; i++) {
		free(ahead->segments[i].datagrams);
		nc_sealer_free(&ahead->segments[i].sealer);
	}
}
