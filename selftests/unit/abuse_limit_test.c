/* What a node still hears from an address whose datagrams keep turning out bad. */
#include "wire/control.h"

#include "unit/suite.h"

#define FLOOD 50000

static struct nc_control control;
static struct nc_keyring ring;

static struct nc_peer host(uint32_t number)
{
	/* On loopback, where any refusal goes to a port that nothing has. */
	return (struct nc_peer){ .address = { nc_ip_from_v4(htonl(0x7f000000 + number)), htons(9),
					      0 } };
}

static bool is_heard(struct nc_sealer *sealer, struct nc_peer from, enum nc_type type, __be64 pull,
		     bool damaged)
{
	struct nc_hdr hdr = nc_header(type, NULL);
	uint8_t datagram[256];
	size_t bytes;

	hdr.transfer = pull;
	bytes = nc_sealer_seal(sealer, 0, &hdr, "body", 4, datagram);
	REQUIRE(bytes);
	/* In a message's trailer, this names a session that nobody has. */
	datagram[sizeof(hdr) + (type == NC_BLOCK ? 0 : 4)] ^= damaged;
	return nc_control_open_datagram(&control, &from, datagram, &bytes);
}

TEST(a_flood_is_left_unchecked_but_for_its_addresss_sessions_and_pulls)
{
	struct nc_peer victim = host(2), other = host(3);
	struct nc_sealer old, fresh;
	uint64_t began_ns = nc_now_ns();
	struct nc_message pull;
	struct nc_error error;

	REQUIRE(!nc_keyring_generate(&ring, &error));
	REQUIRE(!nc_control_open(&control, 0, &ring, 16, &error));
	/* The hash is random, and these two must not share an allowance. */
	memset(control.abuse.multipliers, 0, sizeof(control.abuse.multipliers));
	control.abuse.multipliers[3] = 0x9e3779b97f4a7c15;
	nc_sealer_init(&old, &ring, 0);
	nc_sealer_init(&fresh, &ring, 0);
	CU_ASSERT(is_heard(&old, victim, NC_PROBE, 0, false));
	nc_message_init(&pull, NC_PULL, NULL, sizeof(pull.pull));
	pull.hdr.nonce = 77;
	nc_control_send(&control, &victim, &pull);

	for (int i = 0; i < FLOOD; i++) {
		REQUIRE(!is_heard(&fresh, victim, i % 2 ? NC_PROBE : NC_BLOCK, 5, true));
		if (i % 100 == 0)
			CU_ASSERT(is_heard(&old, victim, NC_PROBE, 0, false) &&
				  is_heard(&old, victim, NC_BLOCK, 77, false));
	}
	CU_ASSERT(control.sealer.openings[NC_OPENING_FORGED] <=
		  2001 + (nc_now_ns() - began_ns) / NC_MS);
	CU_ASSERT_EQUAL(control.sealer.openings[NC_OPENING_FORGED] + control.abuse.dropped, FLOOD);
	CU_ASSERT(control.abuse.dropped > 0);
	CU_ASSERT(is_heard(&fresh, other, NC_PROBE, 0, false));
	nc_sealer_free(&old);
	nc_sealer_free(&fresh);
	nc_control_close(&control);
}

TEST(an_allowance_comes_back_with_time_and_each_kind_has_its_own)
{
	static struct nc_abuse_limit limit;
	struct nc_ip ip = host(2).address.ip;
	unsigned int count = 0;

	nc_abuse_limit_init(&limit);
	for (; !nc_abuse_limit_is_reached(&limit, NC_ABUSE_SIGNATURE, &ip, NC_SEC); count++)
		nc_abuse_limit_count(&limit, NC_ABUSE_SIGNATURE, &ip, NC_SEC);
	CU_ASSERT_EQUAL(count, 100);
	CU_ASSERT_FALSE(nc_abuse_limit_is_reached(&limit, NC_ABUSE_SEAL, &ip, NC_SEC));
	CU_ASSERT_FALSE(
		nc_abuse_limit_is_reached(&limit, NC_ABUSE_SIGNATURE, &ip, NC_SEC + 40 * NC_MS));
}
