#include "transport/recv/window.h"
#include "unit/suite.h"

static struct nc_window window;

static void start(uint64_t sent)
{
	nc_window_free(&window);
	window = (struct nc_window){ .shape = { 1400, 64, 0 },
				     .frontier = { sent, 0 },
				     .end = NC_NEVER };
}

static void learn_end(uint64_t end)
{
	window.end = end;
	window.any_order = true;
}

static uint64_t open_missed(void)
{
	const struct nc_slot *slot = nc_window_open_missed(&window);

	return slot ? slot->segment.number : NC_NEVER;
}

static void close_slot(uint64_t number)
{
	struct nc_slot *slot = nc_window_find(&window, number);

	REQUIRE(slot);
	nc_window_close(&window, slot);
}

TEST(in_order_the_window_slides_with_what_is_written)
{
	uint64_t limit;

	start(0);
	limit = nc_window_limit(&window);
	CU_ASSERT(!nc_window_open_live(&window, NC_WINDOW_SEGMENTS));
	CU_ASSERT(nc_window_open_live(&window, NC_WINDOW_SEGMENTS - 1) &&
		  nc_window_open_live(&window, 0));
	CU_ASSERT(window.open[0]->segment.number == 0);
	close_slot(0);
	CU_ASSERT(nc_window_is_done(&window, 0) && !nc_window_open_live(&window, 0));
	CU_ASSERT(nc_window_open_live(&window, NC_WINDOW_SEGMENTS) != NULL);
	CU_ASSERT(nc_window_limit(&window) == limit + 1);
}

TEST(in_any_order_gaps_are_remembered)
{
	start(3);
	learn_end(200);
	REQUIRE(nc_window_open_live(&window, 1) && nc_window_open_live(&window, 199));
	CU_ASSERT(!nc_window_open_live(&window, 200));
	close_slot(1);
	close_slot(199);
	CU_ASSERT(window.done_below == 0 && nc_window_is_done(&window, 199));
	CU_ASSERT(open_missed() == 0);
	CU_ASSERT(open_missed() == 2);
	CU_ASSERT(open_missed() == NC_NEVER);
	close_slot(0);
	CU_ASSERT(window.done_below == 2);
}

TEST(live_data_and_catching_up_leave_each_other_room)
{
	uint64_t live = 100;

	start(100);
	learn_end(200);
	while (nc_window_open_missed(&window))
		;
	CU_ASSERT(window.open_count && window.open_count < NC_WINDOW_SEGMENTS / 2);
	CU_ASSERT(nc_window_limit(&window) > live);

	start(100);
	learn_end(200);
	while (nc_window_open_live(&window, live))
		live++;
	CU_ASSERT(nc_window_limit(&window) == live);
	CU_ASSERT(open_missed() == 0);
}

TEST(it_is_current_when_all_that_was_sent_is_here)
{
	struct nc_slot *first, *second;

	start(1);
	window.frontier.packet = 5;
	first = nc_window_open_missed(&window);
	second = nc_window_open_missed(&window);
	REQUIRE(first && second);
	second->received = 5;
	CU_ASSERT(!nc_window_is_current(&window));
	first->state = NC_SLOT_WHOLE;
	CU_ASSERT(nc_window_is_current(&window));
	second->chunks[0].have = 31;
	nc_window_reset(&window, second);
	CU_ASSERT(!nc_window_is_current(&window) && !second->chunks[0].have);
}

TEST(a_held_segment_is_fetched_only_if_it_does_not_turn_up)
{
	start(4);
	REQUIRE(nc_window_hold(&window, 2) && nc_window_hold(&window, 1));
	CU_ASSERT(open_missed() == 0);
	CU_ASSERT(open_missed() == 3);
	CU_ASSERT(!nc_window_open_live(&window, 2));
	learn_end(10);
	close_slot(0);
	CU_ASSERT(open_missed() == NC_NEVER);
	nc_window_release(&window, 1, true);
	nc_window_release(&window, 2, false);
	CU_ASSERT(window.done_below == 2 && open_missed() == 2);
}

TEST(a_hold_cannot_keep_back_the_listing)
{
	start(3);
	REQUIRE(nc_window_hold(&window, 1) && nc_window_hold(&window, 0));
	CU_ASSERT(open_missed() == 0);
	CU_ASSERT(open_missed() == 2);
	close_slot(0);
	CU_ASSERT(open_missed() == 1);
}

TEST(an_undescribed_segment_gets_a_slot_only_with_its_data)
{
	start(5);
	window.any_order = true;
	window.sought_below = 1;
	CU_ASSERT(open_missed() == 0);
	CU_ASSERT(open_missed() == NC_NEVER);
	CU_ASSERT(nc_window_open_live(&window, 2) != NULL);
	nc_window_mark_done(&window, 1);
	window.sought_below = 4;
	CU_ASSERT(open_missed() == 3);
	CU_ASSERT(open_missed() == NC_NEVER);
}
