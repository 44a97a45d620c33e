/* What a node does with its children's JOINs: who takes part, and what comes of a complaint. */
#include "transport/relay/siblings.h"

#include <string.h>

#include "unit/suite.h"

#define HOSTS 8

struct host {
	struct nc_arrival arrival;
	struct nc_sibling *part;
	unsigned int tells;
};

static struct nc_siblings siblings;
static struct host hosts[HOSTS];
static uint64_t now_ns;

static struct nc_join *join_of(struct host *host)
{
	return &host->arrival.message.join;
}

static void send_join(struct host *host, unsigned int failed)
{
	join_of(host)->plan = host->part ? host->part->plan : 0;
	join_of(host)->failed = failed;
	nc_siblings_on_join(&siblings, &host->part, host, 1, &host->arrival, now_ns);
}

static void count_tell(void *owner UNUSED, void *host)
{
	((struct host *)host)->tells++;
}

/* All but @silent, which may be NULL, confirm their parts. */
static void confirm(const struct host *silent)
{
	for (int round = 0; round < 3; round++) {
		for (struct host *host = hosts; host < hosts + HOSTS; host++) {
			if (host != silent)
				send_join(host, 0);
		}
	}
}

static void begin(void)
{
	now_ns = nc_now_ns();
	for (uint32_t i = 0; i < HOSTS; i++) {
		struct nc_address address = { nc_ip_from_v4(htonl(0x0a000002 + i)), htons(4000),
					      0 };

		nc_siblings_remove(hosts[i].part, now_ns);
		hosts[i] = (struct host){ .arrival.from = { address,
							    nc_ip_from_v4(htonl(0x0a000001)), 0 } };
		*join_of(&hosts[i]) =
			(struct nc_join){ .flags = NC_JOIN_TAKES_APART, .relay = address };
	}
}

static struct host *parent_of(const struct host *host, unsigned int stripe)
{
	for (struct host *other = hosts; other < hosts + HOSTS; other++) {
		if (nc_address_equal(&host->part->parents[stripe], &other->arrival.from.address))
			return other;
	}
	return NULL;
}

static unsigned int children_of(const struct host *host)
{
	unsigned int count = 0;

	for (size_t i = 0; i < HOSTS * NC_STRIPES; i++)
		count += hosts[i / NC_STRIPES].part &&
			 parent_of(&hosts[i / NC_STRIPES], i % NC_STRIPES) == host;
	return count;
}

TEST(those_that_gain_nothing_take_no_part_and_a_nat_makes_a_leaf)
{
	begin();
	join_of(&hosts[0])->flags = 0;
	join_of(&hosts[1])->repairs_only = 1;
	join_of(&hosts[2])->lan = NC_LAN_HEARD;
	hosts[3].arrival.from.local = hosts[3].arrival.from.address.ip;
	join_of(&hosts[4])->relay.ip = nc_ip_from_v4(htonl(0xc0a80001));
	confirm(NULL);
	for (int i = 0; i < 4; i++)
		CU_ASSERT_EQUAL(nc_sibling_withheld_stripes(hosts[i].part), 0);
	CU_ASSERT_FALSE(hosts[4].part->relays);
	CU_ASSERT_EQUAL(nc_sibling_withheld_stripes(hosts[4].part), NC_ALL_STRIPES);
	CU_ASSERT(hosts[5].part->relays && children_of(&hosts[5]));
}

TEST(a_relay_that_fails_is_a_leaf_for_longer_each_time)
{
	struct host *child = &hosts[2], *relay;

	begin();
	confirm(NULL);
	relay = parent_of(child, 0);
	REQUIRE(relay);
	send_join(child, 1 << 0);
	CU_ASSERT_EQUAL(children_of(relay), 0);
	CU_ASSERT_EQUAL(nc_sibling_withheld_stripes(relay->part), NC_ALL_STRIPES);
	confirm(NULL);
	CU_ASSERT(!relay->part->relays && !relay->part->absent);
	now_ns += 11 * NC_SEC;
	confirm(NULL);
	CU_ASSERT(relay->part->relays);
	for (child = hosts; child < hosts + HOSTS && parent_of(child, 1) != relay; child++)
		;
	REQUIRE(child < hosts + HOSTS);
	send_join(child, 1 << 1);
	now_ns += 11 * NC_SEC;
	confirm(NULL);
	CU_ASSERT_FALSE(relay->part->relays);
}

TEST(a_complaint_about_an_earlier_plan_blames_nobody)
{
	struct host *child = &hosts[2];

	begin();
	confirm(NULL);
	join_of(child)->plan = child->part->plan + 1;
	join_of(child)->failed = NC_ALL_STRIPES;
	nc_siblings_on_join(&siblings, &child->part, child, 1, &child->arrival, now_ns);
	for (int i = 0; i < HOSTS; i++)
		CU_ASSERT(hosts[i].part->relays);
}

TEST(one_that_no_relay_reaches_is_fed_directly_and_they_are_cleared)
{
	struct host *child = &hosts[HOSTS - 1];

	begin();
	confirm(NULL);
	for (int tries = 0; nc_sibling_withheld_stripes(child->part); tries++) {
		REQUIRE(tries < 4);
		send_join(child, nc_sibling_withheld_stripes(child->part));
		confirm(NULL);
	}
	for (int i = 0; i < HOSTS - 1; i++)
		CU_ASSERT(hosts[i].part->relays && !hosts[i].part->faults);
}

TEST(so_are_those_that_a_slow_one_has_accused)
{
	struct host *child = &hosts[HOSTS - 1], *relay;

	begin();
	confirm(NULL);
	relay = parent_of(child, 0);
	REQUIRE(relay);
	send_join(child, 1 << 0);
	confirm(NULL);
	CU_ASSERT_FALSE(relay->part->relays);
	join_of(child)->repairs_only = true;
	confirm(NULL);
	CU_ASSERT(relay->part->relays);
}

TEST(one_that_never_confirms_its_part_loses_its_children)
{
	struct host *silent = &hosts[0];

	begin();
	send_join(silent, 0);
	confirm(silent);
	REQUIRE(children_of(silent));
	for (int i = 0; i < 200; i++) {
		now_ns += 10 * NC_MS;
		nc_siblings_run(&siblings, now_ns, count_tell, NULL);
		confirm(silent);
	}
	CU_ASSERT_EQUAL(silent->tells, 4);
	CU_ASSERT_EQUAL(children_of(silent), 0);
	confirm(NULL);
	CU_ASSERT(silent->part->relays);
}

static bool is_below(const struct host *host, const struct host *relay)
{
	while ((host = parent_of(host, 0)) && host != relay)
		;
	return host;
}

/* All below @bad in stripe 0 accuse their parents. Returns how long it takes to be made a leaf. */
static uint64_t alter_until_blamed(struct host *bad, bool plays_victim)
{
	uint64_t began_ns = now_ns;

	for (; !bad->part->faults && now_ns < began_ns + 20 * NC_SEC; now_ns += 100 * NC_MS) {
		for (struct host *host = hosts + HOSTS; host-- > hosts;) {
			join_of(host)->accused = is_below(host, bad);
			join_of(host)->altered =
				join_of(host)->accused || (host == bad && plays_victim);
			send_join(host, 0);
		}
		nc_siblings_run(&siblings, now_ns, count_tell, NULL);
	}
	for (struct host *host = hosts; host < hosts + HOSTS; host++)
		CU_ASSERT_EQUAL(host->part->faults, host == bad);
	return now_ns - began_ns;
}

/* Returns a relay that has grandchildren in stripe 0. */
static struct host *begin_with_deep_relay(void)
{
	begin();
	confirm(NULL);
	for (struct host *host = hosts; host < hosts + HOSTS; host++) {
		if (parent_of(host, 0) && parent_of(parent_of(host, 0), 0))
			return parent_of(parent_of(host, 0), 0);
	}
	REQUIRE(false);
}

TEST(of_the_relays_that_pass_on_altered_data_only_the_first_is_blamed)
{
	CU_ASSERT(alter_until_blamed(begin_with_deep_relay(), false) < NC_SEC);
}

TEST(one_that_says_that_it_is_wronged_too_is_blamed_all_the_same)
{
	CU_ASSERT(alter_until_blamed(begin_with_deep_relay(), true) < 7 * NC_SEC);
}
