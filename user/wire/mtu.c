#include "wire/mtu.h"

#include <unistd.h>

/* A JOIN's stamp ends in one of these, and comes back in the answer. */
enum size {
	SIZE_KNOWN,
	SIZE_ETHERNET,
	SIZE_LEAST,
	SIZE_MASK = 3,
};

uint32_t nc_socket_mtu(int fd, int family)
{
	int mtu = 0;

	getsockopt(fd, family == AF_INET ? IPPROTO_IP : IPPROTO_IPV6,
		   family == AF_INET ? IP_MTU : IPV6_MTU, &mtu, &(socklen_t){ sizeof(mtu) });
	return MIN(mtu, NC_MAX_MTU);
}

uint32_t nc_peer_mtu(const struct nc_peer *to)
{
	int fd = nc_peer_connect(to);
	uint32_t mtu;

	if (fd < 0)
		return 0;
	mtu = nc_socket_mtu(fd, nc_ip_is_v4(&to->address.ip) ? AF_INET : AF_INET6);
	close(fd);
	return mtu;
}

uint32_t nc_path_mtu(const struct nc_address *to)
{
	return nc_peer_mtu(&(struct nc_peer){ .address = *to });
}

static uint32_t mtu_of(enum size size, uint32_t known)
{
	return size == SIZE_KNOWN
		       ? known
		       : MIN(known, size == SIZE_ETHERNET ? NC_ETHERNET_MTU : NC_LEAST_MTU);
}

void nc_mtu_prepare(struct nc_mtu_search *search, const struct nc_address *to,
		    struct nc_message *join)
{
	static const enum size sizes[NC_MTU_TRIES] = {
		[3] = SIZE_ETHERNET, [4] = SIZE_ETHERNET, [5] = SIZE_LEAST
	};
	enum size size = sizes[search->tries % NC_MTU_TRIES];

	join->join.mtu = htons(search->found);
	if (search->found)
		return;
	search->tries++;
	join->hdr.stamp_us = (join->hdr.stamp_us & ~htonl(SIZE_MASK)) | htonl(size);
	join->padded_mtu = mtu_of(size, nc_path_mtu(to));
	join->join.mtu = htons(join->padded_mtu);
}

void nc_mtu_on_answer(struct nc_mtu_search *search, const struct nc_address *to,
		      const struct nc_hdr *answer)
{
	enum size size = ntohl(answer->stamp_us) & SIZE_MASK;
	uint32_t known;

	if (search->found || !answer->stamp_us)
		return;
	known = nc_path_mtu(to);
	/* The larger ones may only have met an outage, so they get a second round. */
	if (mtu_of(size, known) == known || search->doubted)
		search->found = mtu_of(size, known);
	search->doubted = true;
	search->tries = 0;
}
