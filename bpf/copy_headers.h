/*
 * The headers that each child's last copy of ODATA got. The next copy mostly needs the same, and
 * then takes them with no look in the MNFT and only its UDP checksum to work out.
 */
#ifndef NC_BPF_COPY_HEADERS_H
#define NC_BPF_COPY_HEADERS_H

#include "xdp_send.h"

#define OUTER_BYTES(ipv4) (((ipv4) ? NC_HEADERS_IPV4 : NC_HEADERS_IPV6) - sizeof(struct nc_hdr))

/* All that a copy's headers depend on, besides the tables. No payload has 2^15 bytes. */
NC_INLINE __u64 name_of_copy(const struct copy_note *note, __u32 child, bool ipv4)
{
	return (__u64)(note->group << 1 | note->by_lan) << 32 | child << 16 |
	       note->payload_bytes << 1 | ipv4;
}

/* Children that meet in one entry take it from each other, and are merely slower. */
NC_INLINE struct copy_headers *headers_for(struct egress *egress, __u32 group, __u32 port,
					   __u32 place)
{
	return &egress->headers[(group * 67 + place * 9 + port) % (1 << COPY_HEADERS_BITS)];
}

/* By words, as clang would copy what is not aligned by bytes. The UDP checksum is left out. */
NC_INLINE void copy_outer(void *to, const void *from, bool ipv4)
{
	const int bytes = OUTER_BYTES(ipv4) - sizeof(__sum16);

#pragma unroll
	for (int i = 0; i < bytes / 8; i++)
		((__u64 *)to)[i] = ((const __u64 *)from)[i];
	if (bytes % 8)
		((__u32 *)to)[bytes / 4 - 1] = ((const __u32 *)from)[bytes / 4 - 1];
}

/* The caller has checked the frame's bounds. */
NC_INLINE void reuse_headers(const struct copy_headers *kept, void *frame, bool ipv4,
			     __u16 shared_sum)
{
	__u16 check = ~nc_sum_fold((__u64)kept->sum + shared_sum);
	struct nc_hdr *hdr = nc_frame_hdr(frame, ipv4);

	copy_outer(frame, kept->words, ipv4);
	((struct udphdr *)hdr - 1)->check = check ? check : 0xffff;
	hdr->magic = NC_MAGIC;
	hdr->token = kept->token;
}

/* From a frame that has just been addressed. */
NC_INLINE void keep_headers(struct copy_headers *kept, void *frame, bool ipv4, __u16 shared_sum)
{
	struct nc_hdr *hdr = nc_frame_hdr(frame, ipv4);

	copy_outer(kept->words, frame, ipv4);
	kept->token = hdr->token;
	kept->sum = (__u16) ~((struct udphdr *)hdr - 1)->check + (__u16)~shared_sum;
}

#endif
