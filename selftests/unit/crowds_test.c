/* Where a node sends the hosts of a crowd. Hosts are numbered from 1, and 0 is the node. */
#include "content/crowds.h"
#include "unit/suite.h"

#define HOSTS	 16
#define BLOCKS	 32
#define DEFERRED (-1)
#define LONE	 9 /* from this one on, each host has a port of its own */

static struct nc_crowds crowds;
static int sent_to[HOSTS][BLOCKS], barred;
static bool no_relay[HOSTS];
static uint64_t now_ns;

static int number_of(const struct nc_address *address)
{
	return ntohl(address->ip.word[3]);
}

static int *answer_of(const struct nc_asker *asker)
{
	return &sent_to[number_of(&asker->peer.address)][asker->request.ref.id.bytes[0]];
}

static uint32_t port_of(struct nc_crowds *own UNUSED, const struct nc_peer *host)
{
	return MAX(number_of(&host->address), LONE - 1);
}

static void serve(struct nc_crowds *own UNUSED, const struct nc_asker *asker)
{
	*answer_of(asker) = 0;
}

static void direct(struct nc_crowds *own UNUSED, const struct nc_asker *asker,
		   const struct nc_address *peer)
{
	CU_ASSERT_EQUAL(ntohs(peer->port), 2);
	*answer_of(asker) = number_of(peer);
}

static void defer(struct nc_crowds *own UNUSED, const struct nc_asker *asker)
{
	*answer_of(asker) = DEFERRED;
}

static void on_barred(struct nc_crowds *own UNUSED, const struct nc_address *peer,
		      const char *why UNUSED)
{
	barred = number_of(peer);
}

static void start(void)
{
	static const struct nc_crowd_ops ops = { port_of, serve, direct, defer, on_barred };

	crowds = (struct nc_crowds){ .ops = &ops };
	memset(no_relay, 0, sizeof(no_relay));
	barred = 0;
	now_ns = 100 * NC_SEC;
}

static void stop(void)
{
	nc_crowds_close(&crowds);
	CU_ASSERT(!crowds.chains.place_count && !crowds.chains.chain_index &&
		  !crowds.chains.host_index);
}

static struct nc_asker asker_of(int host, int block)
{
	struct nc_ip ip = nc_ip_from_v4(htonl(host));

	return (struct nc_asker){
		.peer.address = { .ip = ip, .port = htons(1) },
		.nonce = block + 1,
		.request = { .ref.id.bytes = { block },
			     .serves_at = { .ip = ip, .port = no_relay[host] ? 0 : htons(2) } },
	};
}

static int report(int host, int block, enum nc_peer_report what)
{
	struct nc_asker asker = asker_of(host, block);

	asker.request.peer_report = what;
	nc_crowds_take(&crowds, &asker, now_ns);
	return sent_to[host][block];
}

static int ask(int host, int block)
{
	return report(host, block, NC_PEER_UNTRIED);
}

static void form_chain(int hosts, int block)
{
	for (int host = 1; host <= hosts; host++)
		CU_ASSERT_EQUAL(ask(host, block), host - 1);
}

TEST(the_chain_keeps_its_order_however_the_hosts_ask)
{
	start();
	form_chain(4, 0);
	CU_ASSERT(ask(4, 1) == DEFERRED && ask(2, 1) == DEFERRED && ask(3, 1) == DEFERRED);
	CU_ASSERT_EQUAL(ask(1, 1), 0);
	CU_ASSERT(sent_to[2][1] == 1 && sent_to[3][1] == 2 && sent_to[4][1] == 3);
	CU_ASSERT_EQUAL(ask(3, 1), 2);
	stop();
}

TEST(hosts_on_other_ports_or_on_the_same_machine_share_nothing)
{
	struct nc_asker twin = asker_of(1, 0);

	start();
	CU_ASSERT(ask(1, 0) == 0 && ask(LONE, 0) == 0 && ask(LONE + 1, 0) == 0);
	twin.peer.address.port = htons(3);
	nc_crowds_take(&crowds, &twin, now_ns);
	CU_ASSERT_EQUAL(sent_to[1][0], 0);
	stop();
}

TEST(nobody_is_sent_to_an_address_that_has_not_been_proved)
{
	struct nc_asker behind_nat = asker_of(1, 0);

	start();
	behind_nat.request.serves_at.ip = nc_ip_from_v4(htonl(7));
	nc_crowds_take(&crowds, &behind_nat, now_ns);
	CU_ASSERT_EQUAL(ask(2, 0), 0);
	stop();
}

TEST(a_host_that_does_not_relay_goes_to_the_end)
{
	start();
	no_relay[2] = true;
	CU_ASSERT(ask(1, 0) == 0 && ask(2, 0) == 1 && ask(3, 0) == 1 && ask(4, 0) == 3);
	CU_ASSERT(ask(1, 1) == 0 && ask(2, 1) == DEFERRED && ask(3, 1) == 1 && ask(4, 1) == 3);
	CU_ASSERT_EQUAL(sent_to[2][1], 4);
	stop();
}

TEST(a_host_that_does_not_relay_and_is_ahead_waits_for_a_while)
{
	start();
	no_relay[1] = true;
	CU_ASSERT(ask(1, 0) == 0 && ask(2, 0) == 0);
	CU_ASSERT(ask(1, 1) == DEFERRED && report(1, 1, NC_PEER_IDLE) == DEFERRED);
	CU_ASSERT(ask(2, 1) == 0 && sent_to[1][1] == 2);
	CU_ASSERT_EQUAL(ask(1, 2), DEFERRED);
	now_ns += 2 * NC_SEC;
	CU_ASSERT_EQUAL(report(1, 2, NC_PEER_IDLE), 0);
	stop();
}

TEST(a_host_that_fails_or_leaves_is_passed_over)
{
	static const enum nc_peer_report faults[] = { NC_PEER_SILENT, NC_PEER_WRONG };

	for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
		start();
		form_chain(4, 0);
		CU_ASSERT(ask(1, 1) == 0 && ask(2, 1) == 1);
		CU_ASSERT(report(3, 0, faults[i]) == 0 && barred == 2);
		CU_ASSERT(ask(3, 1) == 1 && ask(4, 1) == 3);
		report(3, 0, NC_PEER_LEAVING);
		CU_ASSERT(ask(1, 2) == 0 && ask(4, 2) == 1);
		stop();
	}
}

TEST(a_host_that_lacks_a_block_is_not_blamed)
{
	start();
	form_chain(2, 0);
	CU_ASSERT(report(2, 0, NC_PEER_LACKS) == 0 && !barred);
	form_chain(2, 1);
	stop();
}

TEST(nobody_waits_for_a_block_that_its_parent_does_not_want)
{
	start();
	form_chain(3, 0);
	CU_ASSERT(ask(2, 1) == DEFERRED && ask(3, 1) == DEFERRED);
	form_chain(2, 2);
	CU_ASSERT(sent_to[2][1] == 0 && sent_to[3][1] == 2);
	stop();

	start();
	form_chain(3, 0);
	CU_ASSERT(ask(2, 1) == DEFERRED && ask(3, 1) == DEFERRED);
	CU_ASSERT(report(3, 1, NC_PEER_IDLE) == 2 && sent_to[2][1] == 0);
	stop();
}

TEST(the_first_host_goes_to_the_end_after_its_term)
{
	start();
	form_chain(3, 0);
	form_chain(3, 1);
	now_ns += 2 * NC_SEC;
	CU_ASSERT(ask(1, 2) == DEFERRED && ask(2, 2) == 0 && ask(3, 2) == 2);
	CU_ASSERT_EQUAL(sent_to[1][2], 3);
	stop();
}

TEST(a_host_that_falls_behind_no_longer_relays)
{
	start();
	form_chain(3, 0);
	CU_ASSERT(ask(1, 1) == 0);
	now_ns += 4 * NC_SEC;
	CU_ASSERT(ask(2, 1) == 1 && ask(3, 1) == 1 && !barred);
	stop();
}

/* Following each host's servers must lead to the node. */
static void check_chain(int block)
{
	for (int host = 1; host < LONE; host++) {
		int at = host;

		for (int steps = 0; at > 0 && steps < LONE; steps++)
			at = sent_to[at][block];
		REQUIRE(at == 0);
	}
}

TEST(any_requests_end_in_chains_without_loops)
{
	srand48(1);
	for (int round = 0; round < 200; round++) {
		start();
		no_relay[1 + lrand48() % (HOSTS - 1)] = true;
		for (int i = 0; i < 600; i++) {
			long what = lrand48() % 100;

			now_ns += lrand48() % (40 * NC_MS);
			report(1 + lrand48() % (LONE - 1), lrand48() % BLOCKS,
			       what <= NC_PEER_IDLE ? what : NC_PEER_UNTRIED);
		}
		for (int block = 0; block < BLOCKS; block++) {
			for (int host = 1; host < LONE; host++)
				ask(host, block);
			for (int host = 1; host < LONE; host++) {
				now_ns += 2 * NC_SEC;
				REQUIRE(report(host, block, NC_PEER_IDLE) != DEFERRED);
			}
			check_chain(block);
		}
		stop();
	}
}

TEST(memory_is_bounded_and_given_back)
{
	struct nc_asker asker = asker_of(1, 0);

	start();
	for (uint32_t i = 0; i < 200000; i++) {
		asker.peer.address.port = htons(1 + i % 2000);
		memcpy(asker.request.ref.id.bytes + 1, &i, sizeof(i));
		nc_crowds_take(&crowds, &asker, now_ns);
	}
	CU_ASSERT(crowds.chains.host_count == 1024 && crowds.chains.place_count <= 65536);
	CU_ASSERT(!nc_crowds_tend(&crowds, now_ns + 21 * NC_SEC));
	stop();
}
