#include "wire/control.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <string.h>
#include <unistd.h>

#define BUFFER_BYTES (8 << 20)
#define GOOD_EPOCHS  2 /* of a cookie, with the one in which it was given */

union ancillary {
	struct cmsghdr align;
	char bytes[256];
};

int nc_control_open(struct nc_control *control, uint16_t port, const struct nc_keyring *ring,
		    size_t most_sessions, struct nc_error *error)
{
	struct nc_address any = { .port = htons(port) };
	union nc_sockaddr address;
	socklen_t bytes;
	int fd;

	nc_sealer_init(&control->sealer, ring, most_sessions);
	nc_abuse_limit_init(&control->abuse);
	control->outlet.sealer = &control->sealer;
	control->outlet.family = AF_INET6;
	fd = nc_socket_open(AF_INET6);
	if (fd < 0 && errno == EAFNOSUPPORT) {
		control->outlet.family = AF_INET;
		fd = nc_socket_open(AF_INET);
	}
	if (fd < 0)
		return nc_fail_errno(error, "cannot open a UDP socket");
	control->outlet.fd = fd;
	nc_socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
	nc_socket_set(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
	nc_socket_set(fd, IPPROTO_IPV6, IPV6_RECVHOPLIMIT, 1);
	nc_socket_set(fd, IPPROTO_IP, IP_PKTINFO, 1);
	nc_socket_set(fd, IPPROTO_IP, IP_RECVTTL, 1);
	nc_socket_set(fd, IPPROTO_UDP, UDP_GRO, 1);
	control->buffer_bytes = nc_socket_grow_buffers(fd, BUFFER_BYTES);
	for (size_t i = 0; i < ARRAY_SIZE(control->secret); i++)
		control->secret[i] = nc_random_id();
	bytes = nc_address_to_socket(&any, control->outlet.family, &address);
	if (bind(fd, &address.any, bytes) || getsockname(fd, &address.any, &bytes))
		return nc_fail_errno(error, "port: UDP port %u", port);
	control->port = ntohs(address.ipv4.sin_port);
	return 0;
}

void nc_control_close(struct nc_control *control)
{
	if (control->outlet.family && control->outlet.fd > 0)
		close(control->outlet.fd);
	nc_sealer_free(&control->sealer);
	nc_publishers_free(&control->publishers);
}

static void read_ancillary(struct nc_arrival *arrival, const struct cmsghdr *item)
{
	bool ipv4 = item->cmsg_level == IPPROTO_IP;
	const void *data = CMSG_DATA(item);

	if (item->cmsg_type == (ipv4 ? IP_TTL : IPV6_HOPLIMIT))
		arrival->routers = NC_TTL - *(const int *)data;
	else if (ipv4 && item->cmsg_type == IP_PKTINFO)
		arrival->from.local =
			nc_ip_from_v4(((const struct in_pktinfo *)data)->ipi_addr.s_addr);
	else if (!ipv4 && item->cmsg_type == IPV6_PKTINFO)
		memcpy(&arrival->from.local, data, sizeof(arrival->from.local));
}

/* The answer is a bare header, so that it is no larger than anything that earns one. */
static void refuse(struct nc_control *control, const struct nc_peer *from, unsigned int type,
		   enum nc_opening opening)
{
	struct nc_message refusal;

	if (!nc_refusal_text(opening) || type < NC_JOIN || type == NC_BLOCK)
		return;
	nc_message_init(&refusal, NC_REFUSED, NULL, 0);
	refusal.hdr.hops = opening;
	nc_control_send(control, from, &refusal);
}

/* Whether it belongs to something that has begun, and so costs no more than its tag to check. */
static bool is_expected(struct nc_control *control, const uint8_t *datagram, size_t bytes)
{
	struct nc_hdr hdr;

	if (bytes < sizeof(hdr) || bytes > NC_MAX_MTU)
		return false;
	memcpy(&hdr, datagram, sizeof(hdr));
	return hdr.type == NC_BLOCK ? nc_abuse_limit_knows_pull(&control->abuse, hdr.transfer)
				    : nc_sealer_knows_session(&control->sealer, datagram, bytes);
}

bool nc_control_open_datagram(struct nc_control *control, struct nc_peer *from, uint8_t *datagram,
			      size_t *bytes)
{
	const struct nc_ip *ip = &from->address.ip;
	uint64_t now_ns = nc_now_ns();
	bool limited = nc_abuse_limit_is_reached(&control->abuse, NC_ABUSE_SEAL, ip, now_ns);
	enum nc_opening opening;

	/* With no key there are no sessions, and what has no seal costs nothing to open. */
	if (limited && control->sealer.ring.count && !is_expected(control, datagram, *bytes)) {
		control->abuse.dropped++;
		return false;
	}
	opening = nc_sealer_open(&control->sealer, datagram, bytes, &from->key_id, now_ns);
	if (opening == NC_OPENING_GOOD)
		return true;
	nc_abuse_limit_count(&control->abuse, NC_ABUSE_SEAL, ip, now_ns);
	if (!limited)
		refuse(control, from, datagram[offsetof(struct nc_hdr, type)], opening);
	return false;
}

bool nc_control_receive(struct nc_control *control, nc_arrival_fn *handle, void *owner)
{
	uint8_t datagram[UINT16_MAX + 1];
	struct nc_arrival arrival;
	union ancillary ancillary;
	union nc_sockaddr from;
	struct msghdr header = {
		.msg_name = &from,
		.msg_namelen = sizeof(from),
		.msg_iov = &(struct iovec){ datagram, sizeof(datagram) },
		.msg_iovlen = 1,
		.msg_control = &ancillary,
		.msg_controllen = sizeof(ancillary),
	};
	ssize_t bytes = recvmsg(control->outlet.fd, &header, 0);
	struct iovec relayed[NC_BURST_PACKETS];
	unsigned int relayed_count = 0;
	ssize_t step;

	if (bytes < 0)
		return false;
	arrival.from = (struct nc_peer){ .address = nc_address_from_socket(&from.any) };
	arrival.routers = 0;
	for (struct cmsghdr *item = CMSG_FIRSTHDR(&header); item; item = CMSG_NXTHDR(&header, item))
		read_ancillary(&arrival, item);
	step = nc_socket_gro_step(&header, bytes);
	for (ssize_t at = 0; at < MAX(bytes, 1); at += step) {
		size_t opened = MIN(step, bytes - at);

		if (control->relay && opened >= sizeof(struct nc_hdr) &&
		    datagram[at + offsetof(struct nc_hdr, type)] < NC_JOIN) {
			if (relayed_count < ARRAY_SIZE(relayed))
				relayed[relayed_count++] = (struct iovec){ datagram + at, opened };
			continue;
		}
		if (nc_control_open_datagram(control, &arrival.from, datagram + at, &opened))
			handle(owner, &arrival, datagram + at, opened);
	}
	if (relayed_count)
		control->relay(owner, &arrival.from, relayed, relayed_count);
	return true;
}

void nc_control_send(void *context, const struct nc_peer *to, const struct nc_message *message)
{
	struct nc_control *control = context;

	if (message->hdr.type == NC_PULL)
		nc_abuse_limit_note_pull(&control->abuse, message->hdr.nonce);
	nc_outlet_send(&control->outlet, to, message);
}

static uint32_t epoch_now(void)
{
	return nc_now_ns() / NC_COOKIE_EPOCH_NS;
}

static bool make_cookie(const struct nc_control *control, const struct nc_address *address,
			uint32_t epoch, __be64 *cookie)
{
	const struct {
		struct nc_address address;
		uint32_t epoch;
	} input = { *address, epoch };
	unsigned char digest[EVP_MAX_MD_SIZE];

	if (!HMAC(EVP_sha256(), control->secret, sizeof(control->secret), (const void *)&input,
		  sizeof(input), digest, NULL))
		return false;
	memcpy(cookie, digest, sizeof(*cookie));
	return true;
}

bool nc_control_cookie(const struct nc_control *control, const struct nc_address *address,
		       __be64 *cookie)
{
	return make_cookie(control, address, epoch_now(), cookie);
}

void nc_control_challenge(struct nc_control *control, const struct nc_arrival *arrival)
{
	struct nc_message challenge;

	nc_message_reply(&challenge, NC_CHALLENGE, &arrival->message.hdr, 0);
	if (nc_control_cookie(control, &arrival->from.address, &challenge.hdr.cookie))
		nc_control_send(control, &arrival->from, &challenge);
}

bool nc_control_prove(struct nc_control *control, const struct nc_arrival *arrival)
{
	const struct nc_address *address = &arrival->from.address;
	struct nc_proof *known =
		&control->proofs[(ntohl(address->ip.word[3]) + ntohs(address->port)) %
				 ARRAY_SIZE(control->proofs)];
	const __be64 *shown = &arrival->message.hdr.cookie;
	uint32_t now = epoch_now();
	__be64 cookie;

	if (known->cookie && now - known->epoch < GOOD_EPOCHS &&
	    nc_address_equal(&known->address, address) &&
	    !CRYPTO_memcmp(&known->cookie, shown, sizeof(*shown)))
		return true;
	for (uint32_t age = 0; age < GOOD_EPOCHS; age++) {
		if (make_cookie(control, address, now - age, &cookie) &&
		    !CRYPTO_memcmp(&cookie, shown, sizeof(cookie))) {
			*known = (struct nc_proof){ *address, now - age, cookie };
			return true;
		}
	}
	nc_control_challenge(control, arrival);
	return false;
}
