/* The asking side of a request: its retries, its cookie, and its silence. */
#include "wire/request.h"

#include "unit/suite.h"

#define START_NS NC_SEC
#define RETRY_NS (100 * NC_MS)

static struct nc_requester tried_once(struct nc_hdr *hdr)
{
	struct nc_requester requester;

	nc_requester_reset(&requester);
	REQUIRE(nc_requester_try(&requester, hdr, START_NS, RETRY_NS));
	return requester;
}

TEST(a_request_goes_at_once_and_again_after_each_wait)
{
	struct nc_hdr first = {}, second = {};
	struct nc_requester requester = tried_once(&first);

	CU_ASSERT(first.nonce && !first.cookie);
	CU_ASSERT_EQUAL(requester.due_ns, START_NS + RETRY_NS);
	CU_ASSERT_FALSE(nc_requester_try(&requester, &second, START_NS + RETRY_NS - 1, RETRY_NS));
	CU_ASSERT_EQUAL(requester.sent_ns, START_NS);
	CU_ASSERT(nc_requester_try(&requester, &second, START_NS + RETRY_NS, 2 * RETRY_NS));
	CU_ASSERT_EQUAL(second.nonce, first.nonce);
	CU_ASSERT_EQUAL(requester.sent_ns, START_NS + RETRY_NS);
	CU_ASSERT_EQUAL(requester.due_ns, START_NS + 3 * RETRY_NS);
}

TEST(only_a_new_cookie_repeats_it_at_once)
{
	struct nc_hdr hdr = {}, challenge = { .cookie = 7 };
	struct nc_requester requester = tried_once(&hdr);

	CU_ASSERT(nc_requester_on_challenge(&requester, &challenge));
	CU_ASSERT(nc_requester_try(&requester, &hdr, START_NS + 1, RETRY_NS));
	CU_ASSERT_EQUAL(hdr.cookie, 7);
	CU_ASSERT_FALSE(nc_requester_on_challenge(&requester, &challenge));
	CU_ASSERT_EQUAL(requester.due_ns, START_NS + 1 + RETRY_NS);
	challenge.cookie = 8;
	CU_ASSERT(nc_requester_on_challenge(&requester, &challenge));
	CU_ASSERT(nc_requester_try(&requester, &hdr, START_NS + 2, RETRY_NS));
	CU_ASSERT_EQUAL(hdr.cookie, 8);
}

TEST(silence_counts_from_the_first_try_and_only_an_answer_ends_it)
{
	struct nc_hdr hdr = {};
	struct nc_requester requester = tried_once(&hdr);

	nc_requester_on_challenge(&requester, &(struct nc_hdr){ .cookie = 7 });
	CU_ASSERT(nc_requester_try(&requester, &hdr, START_NS + 5, RETRY_NS));
	CU_ASSERT_EQUAL(nc_requester_silence_ns(&requester, START_NS + 9), 9);
	CU_ASSERT_EQUAL(nc_requester_silence_ns(&requester, START_NS - 1), 0);
	nc_requester_on_answer(&requester);
	CU_ASSERT_EQUAL(nc_requester_silence_ns(&requester, 2 * START_NS), 0);
	CU_ASSERT_EQUAL(requester.due_ns, START_NS + 5 + RETRY_NS);
	nc_requester_on_sent(&requester, 3 * START_NS);
	CU_ASSERT_EQUAL(nc_requester_silence_ns(&requester, 3 * START_NS + 4), 4);
}

TEST(the_next_request_keeps_the_cookie_unless_the_server_is_another)
{
	struct nc_hdr old = {}, hdr = {};
	struct nc_requester requester = tried_once(&old);

	nc_requester_on_challenge(&requester, &(struct nc_hdr){ .cookie = 7 });
	nc_requester_schedule(&requester, NC_NEVER);
	CU_ASSERT(nc_requester_owns(&requester, &old));
	nc_requester_begin(&requester);
	CU_ASSERT_FALSE(nc_requester_owns(&requester, &old));
	CU_ASSERT_EQUAL(nc_requester_silence_ns(&requester, 2 * START_NS), 0);
	CU_ASSERT(nc_requester_try(&requester, &hdr, START_NS, RETRY_NS));
	CU_ASSERT_EQUAL(hdr.cookie, 7);
	nc_requester_reset(&requester);
	CU_ASSERT_FALSE(nc_requester_owns(&requester, &hdr));
	CU_ASSERT(nc_requester_try(&requester, &hdr, START_NS, RETRY_NS));
	CU_ASSERT_EQUAL(hdr.cookie, 0);
}
