/* The search for a path's MTU, towards loopback, whose MTU is above any that is tried. */
#include "wire/mtu.h"

#include "unit/suite.h"

/* JOINs are lost until number @outage, and for ever if they are above @limit. */
static unsigned int found_with(unsigned int outage, unsigned int limit)
{
	struct nc_address to = { nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(NC_PORT), 0 };
	struct nc_mtu_search search = {};
	struct nc_message join;

	for (unsigned int sent = 0; !search.found; sent++) {
		REQUIRE(sent < outage + 3 * NC_MTU_TRIES);
		nc_message_init(&join, NC_JOIN, NULL, sizeof(join.join));
		nc_mtu_prepare(&search, &to, &join);
		if (sent >= outage && join.padded_mtu <= limit)
			nc_mtu_on_answer(&search, &to, &join.hdr);
	}
	return search.found;
}

TEST(an_outage_is_not_taken_for_a_small_mtu)
{
	for (unsigned int outage = 0; outage < 3 * NC_MTU_TRIES; outage++)
		CU_ASSERT_EQUAL(found_with(outage, 9000), NC_MAX_MTU);
}

TEST(a_path_that_drops_large_packets_in_silence_gets_smaller_ones)
{
	CU_ASSERT_EQUAL(found_with(0, 1500), 1500);
	CU_ASSERT_EQUAL(found_with(0, 1400), 1280);
}
