#include "policy/replacement.h"

#include "unit/suite.h"

static struct nc_evictor evictor;
static struct nc_evictor_item items[4];

/* Full: items 0, 1 and 2, of 10 bytes each. */
static void fill(enum nc_replacement policy)
{
	nc_evictor_init(&evictor, policy, 30);
	for (int i = 0; i < 3; i++)
		nc_evictor_add(&evictor, &items[i], 10);
}

/* The victim's number, or -1. */
static long evict(uint64_t limit_bytes)
{
	struct nc_evictor_item *victim = nc_evictor_evict(&evictor, limit_bytes);

	return victim ? victim - items : -1;
}

static long replace(void)
{
	nc_evictor_add(&evictor, &items[3], 10);
	return evict(30);
}

TEST(lru_spares_what_was_hit)
{
	fill(NC_REPLACE_LRU);
	CU_ASSERT_EQUAL(evict(30), -1);
	nc_evictor_hit(&evictor, &items[0]);
	CU_ASSERT_EQUAL(replace(), 1);
	CU_ASSERT_EQUAL(evict(30), -1);
}

TEST(fifo_ignores_hits)
{
	fill(NC_REPLACE_FIFO);
	nc_evictor_hit(&evictor, &items[0]);
	CU_ASSERT_EQUAL(replace(), 0);
}

TEST(lfu_evicts_by_hits_and_then_by_age)
{
	fill(NC_REPLACE_LFU);
	nc_evictor_hit(&evictor, &items[0]);
	nc_evictor_hit(&evictor, &items[0]);
	nc_evictor_hit(&evictor, &items[1]);
	CU_ASSERT_EQUAL(replace(), 2);
	CU_ASSERT_EQUAL(evict(0), 3);
	CU_ASSERT_EQUAL(evict(0), 1);
	CU_ASSERT_EQUAL(evict(0), 0);
	CU_ASSERT_EQUAL(evictor.used_bytes, 0);
}

TEST(lfu_turns_a_newcomer_away_when_all_others_were_hit)
{
	fill(NC_REPLACE_LFU);
	for (int hit = 0; hit < 300 * 3; hit++)
		nc_evictor_hit(&evictor, &items[2 - hit % 3]);
	CU_ASSERT_EQUAL(replace(), 3);
	CU_ASSERT_EQUAL(evict(0), 2); /* past the highest count, the least recent */
}

TEST(a_large_item_displaces_as_many_as_it_needs)
{
	fill(NC_REPLACE_LRU);
	CU_ASSERT_FALSE(nc_evictor_admits(&evictor, 31));
	nc_evictor_add(&evictor, &items[3], 15);
	CU_ASSERT_EQUAL(evict(30), 0);
	CU_ASSERT_EQUAL(evict(30), 1);
	CU_ASSERT_EQUAL(evict(30), -1);
	CU_ASSERT_EQUAL(evictor.used_bytes, 25);
}

TEST(a_pinned_item_takes_room_and_stays_until_its_last_pin_goes)
{
	fill(NC_REPLACE_LRU);
	nc_evictor_pin(&evictor, &items[0]);
	nc_evictor_pin(&evictor, &items[0]);
	nc_evictor_hit(&evictor, &items[0]);
	CU_ASSERT_TRUE(nc_evictor_admits(&evictor, 20));
	CU_ASSERT_FALSE(nc_evictor_admits(&evictor, 21));
	CU_ASSERT_EQUAL(evict(0), 1);
	CU_ASSERT_EQUAL(evict(0), 2);
	nc_evictor_unpin(&evictor, &items[0]);
	CU_ASSERT_EQUAL(evict(0), -1);
	nc_evictor_unpin(&evictor, &items[0]);
	CU_ASSERT_EQUAL(evict(0), 0);
}

TEST(removing_an_item_gives_its_room_back)
{
	fill(NC_REPLACE_FIFO);
	nc_evictor_pin(&evictor, &items[1]);
	nc_evictor_remove(&evictor, &items[1]);
	nc_evictor_remove(&evictor, &items[0]);
	CU_ASSERT_EQUAL(evictor.used_bytes, 10);
	CU_ASSERT_EQUAL(evictor.pinned_bytes, 0);
	CU_ASSERT_EQUAL(evict(0), 2);
}
