#include <netinet/in.h>

#include "content/replicas.h"
#include "unit/suite.h"

#define PAGE 4096ULL

static struct nc_replicas replicas;
static char evicted[16]; /* their letters, in order */

static void on_evicted(struct nc_replicas *from, struct nc_replica *replica)
{
	CU_ASSERT_PTR_EQUAL(nc_replicas_find(from, &replica->id), replica);
	evicted[strlen(evicted)] = replica->id.bytes[0];
}

static void begin(uint64_t pages, uint64_t deferred_pages)
{
	nc_replicas_free(&replicas);
	nc_replicas_init(&replicas, NC_REPLACE_LRU, pages * PAGE, deferred_pages * PAGE);
	replicas.evicted = on_evicted;
	memset(evicted, 0, sizeof(evicted));
}

static struct nc_replica *find(char letter)
{
	return nc_replicas_find(&replicas, &(struct nc_block_id){ { letter } });
}

/* Each is of one byte, and came from two nodes away. */
static void add(const char *letters)
{
	for (; *letters; letters++) {
		struct nc_replica *replica = nc_replicas_add(
			&replicas, &(struct nc_block_file){ { { { *letters } }, htonl(1) },
							    .stored_bytes = 1 });

		REQUIRE(replica);
		replica->present = true;
		replica->rit.distance = 2;
		nc_replicas_shrink(&replicas, replicas.evictor.capacity_bytes, SIZE_MAX);
	}
}

TEST(a_replica_is_charged_whole_pages)
{
	begin(3, 0);
	add("abc");
	nc_replicas_hit(&replicas, find('a'));
	add("de");
	CU_ASSERT_STRING_EQUAL(evicted, "bc");
	CU_ASSERT(replicas.count == 3 && replicas.evictor.used_bytes == 3 * PAGE && !find('b'));
	CU_ASSERT(nc_replicas_admit(&replicas, 3 * PAGE));
	CU_ASSERT(!nc_replicas_admit(&replicas, 3 * PAGE + 1));
	CU_ASSERT(nc_replicas_shrink(&replicas, 0, 2) == 2 && find('e'));
}

TEST(a_replica_stays_until_its_last_pin_goes)
{
	begin(2, 0);
	add("a");
	nc_replicas_pin(&replicas, find('a'));
	nc_replicas_pin(&replicas, find('a'));
	CU_ASSERT(nc_replicas_admit(&replicas, PAGE) && !nc_replicas_admit(&replicas, PAGE + 1));
	CU_ASSERT(nc_replicas_unpin(&replicas, find('a')));
	add("bcd");
	CU_ASSERT(nc_replicas_unpin(&replicas, find('a')) && !replicas.evictor.pinned_bytes);
	add("ef");
	CU_ASSERT_STRING_EQUAL(evicted, "bcda");
}

TEST(a_pinned_block_that_never_came_leaves_nothing)
{
	begin(2, 0);
	add("a");
	find('a')->present = false;
	nc_replicas_pin(&replicas, find('a'));
	CU_ASSERT(!nc_replicas_unpin(&replicas, find('a')));
	CU_ASSERT(!find('a') && !replicas.count && !replicas.evictor.used_bytes && !*evicted);
}

TEST(replicas_that_were_hit_wait_within_their_part_of_the_budget)
{
	begin(3, 2);
	for (const char *letter = "abc"; *letter; letter++) {
		add((char[]){ *letter, '\0' });
		nc_replicas_hit(&replicas, find(*letter));
	}
	add("de");
	CU_ASSERT_STRING_EQUAL(evicted, "ad");
	CU_ASSERT(find('b')->deferred && replicas.deferred.used_bytes == 2 * PAGE);
	CU_ASSERT(nc_replicas_release(&replicas) && nc_replicas_release(&replicas));
	CU_ASSERT(!nc_replicas_release(&replicas) && replicas.count == 1);
	CU_ASSERT_STRING_EQUAL(evicted, "adbc");
}

TEST(a_waiting_replica_can_be_hit_pinned_and_removed)
{
	begin(4, 2);
	add("ab");
	nc_replicas_hit(&replicas, find('a'));
	nc_replicas_hit(&replicas, find('b'));
	add("cd");
	nc_replicas_hit(&replicas, find('a'));
	nc_replicas_pin(&replicas, find('a'));
	nc_replicas_remove(&replicas, find('b'));
	CU_ASSERT(!replicas.deferred.used_bytes && !nc_replicas_release(&replicas));
	CU_ASSERT(replicas.evictor.pinned_bytes == PAGE && replicas.evictor.used_bytes == 3 * PAGE);
}
