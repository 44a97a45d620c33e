/* What receivers say that they hold, how that adds up, and what a sender makes of it. */
#include "policy/updates.h"
#include "unit/suite.h"
#include "wire/summary.h"

static enum nc_block_choice later_choice(struct nc_demand demand)
{
	return nc_update_choose(&(struct nc_update_policy){ .began_ns = NC_SEC }, &demand,
				2 * NC_SEC);
}

TEST(a_block_is_sent_if_all_lack_it_or_copies_would_cost_more)
{
	static const struct {
		struct nc_demand
			demand; /* receivers, reusers, awaited, holders, lackers, shared link */
		enum nc_block_choice choice;
	} cases[] = {
		{ { 9, 0, 0, 0, 0, false }, NC_CHOICE_SEND },
		{ { 9, 9, 9, 0, 9, false }, NC_CHOICE_SEND },
		{ { 9, 4, 4, 0, 4, false }, NC_CHOICE_SEND },
		{ { 9, 9, 9, 9, 0, true }, NC_CHOICE_OFFER },
		{ { 9, 9, 9, 1, 8, false }, NC_CHOICE_OFFER },
		{ { 9, 9, 9, 6, 3, true }, NC_CHOICE_OFFER },
		{ { 9, 9, 9, 5, 4, true }, NC_CHOICE_SEND },
		/* Answers are missing. */
		{ { 9, 9, 9, 0, 8, false }, NC_CHOICE_WAIT },
		{ { 9, 9, 8, 0, 8, false }, NC_CHOICE_OFFER },
		{ { 9, 8, 8, 0, 0, false }, NC_CHOICE_OFFER },
		{ { 9, 8, 8, 0, 0, true }, NC_CHOICE_SEND },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		CU_ASSERT(later_choice(cases[i].demand) == cases[i].choice);
}

TEST(a_new_file_is_not_offered_while_a_receiver_is_still_reading_the_listing)
{
	struct nc_demand demand = { .receivers = 2, .reusers = 1, .awaited = 1 };
	struct nc_update_policy policy = {};

	CU_ASSERT(nc_update_choose(&policy, &demand, NC_SEC) == NC_CHOICE_WAIT);
	CU_ASSERT(nc_update_choose(&policy, &(struct nc_demand){ .receivers = 2 },
				   NC_SEC + NC_MS) == NC_CHOICE_SEND);
	CU_ASSERT(nc_update_choose(&policy, &demand, NC_SEC + 250 * NC_MS) == NC_CHOICE_OFFER);
}

TEST(a_straggler_is_waited_for_only_briefly_once_another_has_answered)
{
	struct nc_demand demand = { .receivers = 2, .reusers = 2, .awaited = 2 };
	struct nc_update_policy policy = {};

	CU_ASSERT(nc_update_choose(&policy, &demand, NC_SEC) == NC_CHOICE_WAIT);
	CU_ASSERT(nc_update_choose(&policy, &demand, 100 * NC_SEC) == NC_CHOICE_WAIT);
	demand.holders = 1;
	CU_ASSERT(nc_update_choose(&policy, &demand, 101 * NC_SEC) == NC_CHOICE_WAIT);
	CU_ASSERT(nc_update_choose(&policy, &demand, 104 * NC_SEC) == NC_CHOICE_OFFER);
	CU_ASSERT(nc_update_choose(&policy, &demand, 105 * NC_SEC) == NC_CHOICE_WAIT);
}

TEST(at_most_one_block_in_nine_goes_before_its_answers)
{
	const struct nc_demand silent = { 1, 1, 1, 0, 0, false }, lacked = { 1, 1, 1, 0, 1, false },
			       held = { 1, 1, 1, 1, 0, false };
	struct nc_update_policy policy = {};

	for (int i = 0; i < 8; i++) {
		CU_ASSERT(nc_update_choose(&policy, &silent, NC_SEC) == NC_CHOICE_WAIT);
		CU_ASSERT(nc_update_choose(&policy, &lacked, NC_SEC) == NC_CHOICE_SEND);
	}
	CU_ASSERT(nc_update_choose(&policy, &silent, NC_SEC) == NC_CHOICE_SEND);
	CU_ASSERT(nc_update_choose(&policy, &silent, NC_SEC) == NC_CHOICE_WAIT);
	for (int i = 0; i < 8; i++)
		nc_update_choose(&policy, &lacked, NC_SEC);
	CU_ASSERT(nc_update_choose(&policy, &held, NC_SEC) == NC_CHOICE_OFFER);
	CU_ASSERT(nc_update_choose(&policy, &silent, NC_SEC) == NC_CHOICE_WAIT);
}

TEST(only_answers_to_the_newest_table_add_up_and_travel)
{
	const struct nc_holdings older = { 1, 1, 5, { 1, 1 }, { 0, 0, 1 } },
				 newer = { 2, 1, 9, { 2 }, { [15] = 1 } };
	struct nc_tally tally = { .stripes = NC_ALL_STRIPES, .receivers = 9, .shared_link = true };
	struct nc_message message = { .hdr = nc_header(NC_SUMMARY, NULL) }, parsed;
	struct nc_holdings *sum = &tally.holdings;

	nc_summary_write(&message, &tally, NC_SEC);
	CU_ASSERT(message.body_bytes == 80);
	nc_holdings_add(sum, &older);
	nc_holdings_add(sum, &newer);
	nc_holdings_add(sum, &older);
	nc_holdings_add(sum, &newer);
	nc_summary_write(&message, &tally, NC_SEC);
	REQUIRE(nc_message_parse(&parsed, &message, nc_message_bytes(&message)));
	tally = nc_summary_read(&parsed, NC_SEC);
	CU_ASSERT(tally.shared_link && sum->reusers == 6 && sum->awaited == 4 && sum->table == 9);
	CU_ASSERT(sum->holders[0] == 4 && !sum->holders[1] && !sum->lackers[2] &&
		  sum->lackers[15] == 2);
}
