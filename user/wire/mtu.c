#include "wire/mtu.h"

#include <unistd.h>

#define ETHERNET_MTU 1500
#define LEAST_MTU    1280

/* A JOIN's stamp ends in one of these, and comes back in the answer. */
enum size {
	SIZE_KNOWN,
	SIZE_ETHERNET,
	SIZE_LEAST,
	SIZE_MASK = 3,
};

uint32_t nc_path_mtu(const struct nc_address *to)
{
	bool ipv4 = nc_ip_is_v4(&to->ip);
	union nc_sockaddr address;
	socklen_t bytes = nc_address_to_socket(to, ipv4 ? AF_INET : AF_INET6, &address);
	int fd = socket(address.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0), mtu = 0;

	if (fd < 0)
		return 0;
	if (!connect(fd, &address.any, bytes))
		getsockopt(fd, ipv4 ? IPPROTO_IP : IPPROTO_IPV6, ipv4 ? IP_MTU : IPV6_MTU, &mtu,
			   &(socklen_t){ sizeof(mtu) });
	close(fd);
	return MIN(mtu, NC_MAX_MTU);
}

static uint32_t mtu_of(enum size size, const struct nc_address *to)
{
	uint32_t known = nc_path_mtu(to);

	return size == SIZE_KNOWN ? known
				  : MIN(known, size == SIZE_ETHERNET ? ETHERNET_MTU : LEAST_MTU);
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
	join->padded_mtu = mtu_of(size, to);
	join->join.mtu = htons(join->padded_mtu);
}

void nc_mtu_on_answer(struct nc_mtu_search *search, const struct nc_address *to,
		      const struct nc_hdr *answer)
{
	enum size size = ntohl(answer->stamp_us) & SIZE_MASK;

	if (search->found || !answer->stamp_us)
		return;
	/* The larger ones may only have met an outage, so they get a second round. */
	if (mtu_of(size, to) == nc_path_mtu(to) || search->doubted)
		search->found = mtu_of(size, to);
	search->doubted = true;
	search->tries = 0;
}
