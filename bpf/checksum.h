/*
 * A veth with transmit checksum offload hands over packets whose UDP checksum nobody has
 * computed, and a frame that XDP redirects loses the mark that excuses it. Such a payload is summed
 * here. In tc the mark stays, and the sum is left to whoever needs it.
 */
#ifndef NC_BPF_CHECKSUM_H
#define NC_BPF_CHECKSUM_H

#include "packet.h"

#define SUM_STEP_BYTES 256

struct sum_buffer {
	__be32 word[SUM_STEP_BYTES / 4];
};

TABLE(sum_buffer, PERCPU_ARRAY, __u32, struct sum_buffer, 1, 0);

#define sum_payload AT_HOOK(sum_payload)

/* Global, so that the verifier walks its loop once. Returns the sum, or a negative number. */
int sum_payload(hook_context *ctx, __u32 offset, __u32 bytes);
__noinline int sum_payload(hook_context *ctx, __u32 offset, __u32 bytes)
{
	struct sum_buffer *buffer = entry_at(&sum_buffer, 0);
	__u64 sum = 0;

	if (!buffer)
		return -1;
	for (__u32 done = 0; done < bytes && done < NC_MAX_MTU; done += SUM_STEP_BYTES) {
		__u64 step = bytes - done;

		if (step < SUM_STEP_BYTES)
			__builtin_memset(buffer, 0, sizeof(*buffer));
		else
			step = SUM_STEP_BYTES;
		/* Older verifiers learn that the size is not 0 only from arithmetic. */
		step--;
		barrier_var(step);
		if (load_bytes(ctx, offset + done, buffer, step % SUM_STEP_BYTES + 1))
			return -1;
		sum += (__u32)bpf_csum_diff(NULL, 0, buffer->word, SUM_STEP_BYTES, 0);
	}
	return nc_sum_fold(sum);
}

/* One good checksum in 65,535 looks unfinished. 0 and 0xffff are the same sum. */
NC_INLINE bool is_right_sum(const struct packet *packet, int sum)
{
	return sum >= 0 && (__u32)sum % 0xffff == packet->datagram.payload_sum % 0xffffU;
}

NC_INLINE bool finish_checksum(struct packet *packet)
{
	int sum;

	if (packet->summed)
		return true;
	if (packet->deferred ||
	    (packet->offloaded && is_checksum_deferred(packet->ctx, packet->headers_bytes))) {
		packet->deferred = true;
		packet->offloaded = false;
		packet->datagram.payload_sum = NC_NOT_SUMMED;
		return true;
	}
	sum = sum_payload(packet->ctx, packet->payload_offset, packet->datagram.payload_bytes);
	if (sum < 0)
		return false;
	if (is_right_sum(packet, sum))
		packet->offloaded = false;
	else
		COUNT(packet, checksums_finished);
	packet->datagram.payload_sum = sum;
	return true;
}

#endif
