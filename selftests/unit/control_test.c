/* The proof of an asker's address. The socket is closed, so no CHALLENGE leaves. */
#include "wire/control.h"

#include "unit/suite.h"

static struct nc_control control = { .outlet = { .fd = -1, .sealer = &control.sealer },
				     .secret = { 1, 2, 3, 4 } };

static bool proves(uint16_t port, __be64 cookie)
{
	struct nc_arrival arrival = {
		.from.address = { .ip = nc_ip_from_v4(htonl(INADDR_LOOPBACK)),
				  .port = htons(port) },
		.message.hdr.cookie = cookie,
	};

	return nc_control_prove(&control, &arrival);
}

TEST(a_cookie_that_has_proved_right_serves_only_its_address_and_its_time)
{
	struct nc_address address = { .ip = nc_ip_from_v4(htonl(INADDR_LOOPBACK)),
				      .port = htons(1000) };
	__be64 cookie;

	CU_ASSERT(!proves(1000, 0));
	REQUIRE(nc_control_cookie(&control, &address, &cookie));
	CU_ASSERT(proves(1000, cookie));
	CU_ASSERT(!proves(1000, cookie ^ 1));
	CU_ASSERT(!proves(1000 + ARRAY_SIZE(control.proofs), cookie));

	/* From here on only the remembered proof can pass, as no HMAC gives that cookie. */
	control.secret[0]++;
	CU_ASSERT(proves(1000, cookie));
	for (size_t i = 0; i < ARRAY_SIZE(control.proofs); i++)
		control.proofs[i].epoch -= 2;
	CU_ASSERT(!proves(1000, cookie));
}
