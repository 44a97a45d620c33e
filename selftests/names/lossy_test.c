/* The embedded directory's timing and its faults, in the simulated world. */
#include "names/simulation.h"

#include <errno.h>

static uint64_t started_ns;

static uint64_t lap_ns(void)
{
	uint64_t since_ns = started_ns;

	started_ns = world->now_ns();
	return started_ns - since_ns;
}

static void enter_lossless(void)
{
	enter(&simulated);
	network.loss_percent = 0;
	settle();
}

TEST(random_changes_end_the_same_at_both_resolvers)
{
	static const char *const expected[] = { "", "3", "3*" };
	uint8_t state[500] = {};

	enter(&simulated);
	network.loss_percent = 25;
	for (int change = 0; change < 20000; change++) {
		uint32_t number = draw(ARRAY_SIZE(state));

		state[number] = draw(3);
		if (state[number])
			nc_directory_offer(nodes[3], block(number), state[number] == 2);
		else
			nc_directory_retract(nodes[3], block(number));
		if (!draw(10))
			world->step();
		if (!draw(3000))
			restart_node(0);
		if (!draw(1000))
			network.cut_off[1] = !network.cut_off[1];
	}
	network.cut_off[1] = false;
	network.loss_percent = 0;
	run_for(2 * NC_SEC);
	settle();
	for (uint32_t number = 0; number < ARRAY_SIZE(state); number++) {
		for (int scope = 0; scope < NC_SCOPES; scope++)
			CU_ASSERT(held_by(5, number, scope, expected[state[number]]));
	}
}

TEST(a_hundred_thousand_replicas_cost_one_small_renewal_a_second_and_go_in_slices)
{
	struct nc_server *gnrs = server_of(0);
	int slices = 0;

	enter(&simulated);
	network.loss_percent = 2;
	for (uint32_t i = 0; i < 100000; i++)
		nc_directory_offer(nodes[3], block(i), false);
	settle();
	CU_ASSERT_EQUAL(nc_server_entries(gnrs), 100000);
	network.loss_percent = 0;
	run_for(NC_SEC);
	network.sent_bytes[3][0] = 0;
	run_for(10 * NC_SEC);
	CU_ASSERT(network.sent_bytes[3][0] <=
		  11 * (sizeof(struct nc_hdr) + sizeof(struct nc_directory_request)));
	CU_ASSERT(held_by(4, 99999, NC_SCOPE_GLOBAL, "3"));
	while (nc_server_expire(gnrs, world->now_ns() + NC_DIRECTORY_LEASE_NS))
		slices++;
	CU_ASSERT(slices > 100 && !nc_server_entries(gnrs));
}

TEST(an_idle_node_sends_an_offer_at_once)
{
	enter_lossless();
	network.sent_bytes[3][0] = 0;
	lap_ns();
	nc_directory_offer(nodes[3], block(1), false);
	AWAIT(network.sent_bytes[3][0]);
	CU_ASSERT(lap_ns() < NC_MS);
}

/* Each step of its registration gets through, but only after a pause. */
TEST(a_new_gnrs_is_unsure_for_as_long_as_a_slow_node_is_registering)
{
	const struct outcome *page;
	unsigned int pauses = 0;

	enter_lossless();
	for (uint32_t i = 0; i < 10000; i++)
		nc_directory_offer(nodes[3], block(i), false);
	bind_name(3, publication("n", 1));
	restart_node(0);
	for (; page = list(4, ""), page->doubt; pauses++) {
		size_t entries = nc_server_entries(server_of(0));

		REQUIRE(pauses < 100);
		AWAIT(nc_server_entries(server_of(0)) != entries || entries > 10000);
		network.cut_off[3] = true;
		run_for(NC_UNSURE_NS / 4);
		network.cut_off[3] = false;
	}
	CU_ASSERT(pauses > 8 && page->count == 1);
	restart_node(3);
	settle();
	CU_ASSERT_FALSE(list(4, "")->doubt);
}

TEST(a_node_that_keeps_restarting_does_not_keep_a_gnrs_unsure)
{
	enter_lossless();
	restart_node(0);
	for (uint64_t seconds = 0; seconds < NC_MOST_UNSURE_NS / NC_SEC + 2; seconds++) {
		CU_ASSERT(seconds > 50 || list(4, "")->doubt);
		restart_node(3);
		run_for(NC_SEC);
	}
	CU_ASSERT_FALSE(list(4, "")->doubt);
}

TEST(a_node_that_was_cut_off_expires_and_then_registers_again)
{
	enter_lossless();
	nc_directory_offer(nodes[3], block(1), false);
	settle();
	network.cut_off[3] = true;
	run_for(NC_DIRECTORY_LEASE_NS / 2);
	CU_ASSERT(held_by(5, 1, NC_SCOPE_GLOBAL, "3"));
	run_for(NC_DIRECTORY_LEASE_NS / 2);
	CU_ASSERT(held_by(5, 1, NC_SCOPE_GLOBAL, "") && held_by(5, 1, NC_SCOPE_DOMAIN, ""));
	run_for(2 * NC_SEC);
	CU_ASSERT(!nc_server_entries(server_of(0)) && !has_settled(nodes[3]));
	network.cut_off[3] = false;
	settle();
	CU_ASSERT(held_by(5, 1, NC_SCOPE_GLOBAL, "3"));
}

TEST(a_name_outlives_its_origin_by_an_hour)
{
	enter_lossless();
	bind_name(3, publication("orphan", 1));
	bind_name(4, publication("kept", 1));
	world->stop_node(3);
	run_for(NC_LINGER_NS);
	CU_ASSERT_EQUAL(version_at(5, "orphan"), 1);
	run_for(2 * NC_DIRECTORY_LEASE_NS);
	CU_ASSERT_EQUAL(version_at(5, "orphan"), -ENOENT);
	CU_ASSERT_EQUAL(version_at(5, "kept"), 1);
}

TEST(a_domain_answers_from_memory_while_the_gnrs_is_silent)
{
	enter_lossless();
	bind_name(4, publication("n", 1));
	CU_ASSERT_EQUAL(version_at(5, "n"), 1);
	bind_name(4, publication("n", 2));
	CU_ASSERT_EQUAL(version_at(3, "n"), 2);
	run_for(NC_SEC);
	network.cut_off[0] = true;
	lap_ns();
	CU_ASSERT_EQUAL(version_at(1, "n"), 2);
	CU_ASSERT(lap_ns() <= NC_QUESTION_NS + 10 * NC_MS);
	run_for(2 * NC_SEC);
	lap_ns();
	CU_ASSERT_EQUAL(version_at(5, "n"), 2);
	CU_ASSERT_EQUAL(version_at(6, "n"), 2);
	CU_ASSERT_EQUAL(version_at(5, "other"), -ETIMEDOUT);
	CU_ASSERT_EQUAL(locate(5, 1, NC_SCOPE_GLOBAL)->status, -ETIMEDOUT);
	CU_ASSERT_EQUAL(locate(5, 1, NC_SCOPE_DOMAIN)->status, 0);
	CU_ASSERT_EQUAL(list(5, "")->status, -ETIMEDOUT);
	CU_ASSERT_EQUAL(bind_name(5, publication("late", 1))->status, -ETIMEDOUT);
	CU_ASSERT(lap_ns() < 50 * NC_MS);

	network.cut_off[1] = true;
	CU_ASSERT_EQUAL(version_at(3, "n"), 2);
	network.cut_off[0] = network.cut_off[1] = false;
	settle();
	CU_ASSERT_EQUAL(version_at(6, "late"), 1);
}

TEST(an_origin_that_was_away_loses_to_a_tombstone_or_returns_if_that_has_gone)
{
	struct nc_publication *tombstone;

	enter_lossless();
	bind_name(3, publication("withdrawn", 1));
	bind_name(3, publication("back", 1));
	network.cut_off[3] = true;
	tombstone = publication("withdrawn", 2);
	tombstone->withdrawn = 1;
	bind_name(4, tombstone);
	bind_name(4, publication("back", 2));
	nc_directory_unbind(nodes[4], "back");
	run_for(NC_SEC);
	network.cut_off[3] = false;
	run_for(2 * NC_SEC);
	CU_ASSERT_PTR_NULL(nc_change_log_binding(&nodes[3]->changes, "withdrawn", NULL));
	CU_ASSERT(version_at(5, "withdrawn") == 2 && version_at(5, "back") == 1);
	CU_ASSERT_EQUAL(nc_server_entries(server_of(0)), 2);
}

static void cancel_both(void *context, const struct nc_answer *answer UNUSED)
{
	struct nc_question **pair = context;

	REQUIRE(pair[0]);
	nc_question_cancel(pair[0]);
	nc_question_cancel(pair[1]);
	pair[0] = pair[1] = NULL;
}

TEST(a_cancelled_question_gets_no_answer_and_any_other_gets_one)
{
	static struct outcome outcomes[200];
	static struct nc_question *pair[2];

	enter(&simulated);
	for (size_t i = 0; i < ARRAY_SIZE(outcomes); i++) {
		struct nc_question *question =
			nc_directory_look_up(nodes[3], "n", keep, &outcomes[i]);

		if (i % 2)
			nc_question_cancel(question);
	}
	for (int i = 0; i < 2; i++)
		pair[i] = nc_directory_list(nodes[3], "", cancel_both, pair);
	run_for(2 * NC_QUESTION_NS);
	for (size_t i = 0; i < ARRAY_SIZE(outcomes); i++)
		CU_ASSERT_EQUAL(outcomes[i].answers, !(i % 2));
	CU_ASSERT(!pair[0] && !nodes[3]->questions.index);
}

TEST(retractions_do_not_pile_up_for_a_silent_resolver)
{
	enter_lossless();
	network.cut_off[1] = true;
	run_for(2 * NC_QUESTION_NS);
	for (uint32_t i = 0; i < 100; i++) {
		nc_directory_offer(nodes[3], block(i), false);
		run_for(NC_MS);
		nc_directory_retract(nodes[3], block(i));
	}
	run_for(NC_SEC);
	CU_ASSERT(TAILQ_EMPTY(&nodes[3]->changes.entries));
}

TEST(malformed_bodies_are_refused)
{
	struct nc_message good, bad, reply;
	struct nc_directory_reply read;
	size_t first_end;

	nc_message_init(&good, NC_DIRECTORY, NULL, sizeof(struct nc_directory_request));
	nc_request_add(&good, NC_OP_BIND, extended("n", 1), true);
	first_end = good.body_bytes;
	nc_request_add(&good, NC_OP_REPLICA, block(1), true);
	for (bad = good, bad.body_bytes = 0; bad.body_bytes < NC_MAX_BODY; bad.body_bytes++)
		CU_ASSERT_EQUAL(nc_request_is_valid(&bad),
				bad.body_bytes == sizeof(struct nc_directory_request) ||
					bad.body_bytes == first_end ||
					bad.body_bytes == good.body_bytes);
	bad = good;
	nc_request_of(&bad)->scope = NC_SCOPES;
	CU_ASSERT_FALSE(nc_request_is_valid(&bad));
	bad = good;
	bad.bytes[first_end] = NC_OP_LOCATE;
	CU_ASSERT_FALSE(nc_request_is_valid(&bad));
	bad = good;
	memset(bad.bytes + sizeof(struct nc_directory_request) + 1, 'x', NC_GROUP_BYTES);
	CU_ASSERT_FALSE(nc_request_is_valid(&bad));
	bad = good;
	bad.bytes[first_end] |= NC_OP_EXTENDED;
	CU_ASSERT_FALSE(nc_request_is_valid(&bad));

	/* Version 1 ends a reply after the record, at 24 + 208 bytes. */
	nc_reply_write(&reply, &good,
		       &(struct nc_directory_reply){ .publication_count = 1,
						     .publications = { *extended("n", 1) } });
	for (bad = reply, bad.body_bytes = 0; bad.body_bytes <= reply.body_bytes; bad.body_bytes++)
		CU_ASSERT_EQUAL(nc_reply_read(&read, &bad),
				bad.body_bytes == 232 || bad.body_bytes >= 232 + 41);
	memset(reply.bytes + offsetof(struct nc_directory_reply, publications), 'x',
	       NC_GROUP_BYTES);
	CU_ASSERT_FALSE(nc_reply_read(&read, &reply));
	nc_reply_write(&reply, &good,
		       &(struct nc_directory_reply){ .holder_count = NC_MAX_HOLDERS });
	CU_ASSERT(nc_reply_read(&read, &reply));
	reply.bytes[offsetof(struct nc_directory_reply, holder_count)]++;
	reply.body_bytes = NC_MAX_BODY;
	CU_ASSERT_FALSE(nc_reply_read(&read, &reply));
}

static void replace_gnrs(bool version_1)
{
	world->set_resolver(false);
	network.version_1[0] = version_1;
	world->set_resolver(true);
}

TEST(a_resolver_of_version_1_gets_no_extensions_and_its_successor_does)
{
	enter(&simulated);
	settle();
	/* The batch is written for the resolver that has just gone. */
	replace_gnrs(true);
	nc_directory_bind(nodes[3], extended("n", 1), NULL, NULL);
	settle();
	REQUIRE(version_at(4, "n") == 1);
	CU_ASSERT(!look_up(4, "n")->publications[0].root_v2.bytes);
	CU_ASSERT(is_extended(look_up(3, "n")->publications, 1));
	replace_gnrs(false);
	AWAIT(list(6, "")->count);
	CU_ASSERT(is_extended(look_up(6, "n")->publications, 1));
}

TEST(an_enrs_remembers_extensions_if_it_can)
{
	enter(&simulated);
	network.version_1[2] = true;
	bind_name(3, extended("m", 1));
	bind_name(4, extended("n", 1));
	CU_ASSERT(version_at(5, "n") == 1 && version_at(6, "m") == 1);
	run_for(2 * NC_SEC);
	network.cut_off[0] = true;
	CU_ASSERT(is_extended(look_up(5, "n")->publications, 1));
	CU_ASSERT(is_extended(look_up(3, "n")->publications, 1));
	CU_ASSERT(version_at(4, "m") == 1 && !look_up(4, "m")->publications[0].root_v2.bytes);
}

TEST(a_full_server_counts_what_it_refuses)
{
	enter_lossless();
	server_of(0)->max_entries = 2;
	for (uint32_t i = 0; i < 5; i++)
		nc_directory_offer(nodes[3], block(i), false);
	run_for(10 * NC_SEC);
	CU_ASSERT(server_of(0)->refused == 3 && nc_server_entries(server_of(0)) == 2);
}

TEST(a_node_on_loopback_is_named_by_the_address_at_which_its_resolver_was_asked)
{
	struct nc_address loopback = { nc_ip_from_v4(htonl(INADDR_LOOPBACK)), htons(NC_PORT), 0 };
	struct nc_address resolver = address_of(0);
	struct nc_peer asker = { address_of(3), resolver.ip, 0 };
	struct nc_publication *bound = publication("n", 1);
	struct nc_directory_reply holders = {}, names = {};

	bound->origin = loopback;
	nc_reply_add_holder(&holders, &asker, loopback, true);
	nc_reply_add_publication(&names, &asker, bound, &loopback);
	CU_ASSERT(nc_address_equal(&holders.holders[0].node, &resolver));
	CU_ASSERT(nc_address_equal(&names.publications[0].origin, &resolver));
}
