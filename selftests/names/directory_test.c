/* What a directory does on every back end. */
#include "names/world.h"

#include <errno.h>

#define DOMAIN NC_SCOPE_DOMAIN
#define GLOBAL NC_SCOPE_GLOBAL

static void hear_loss(void *outcome, const struct nc_publication *winner)
{
	keep(outcome, &(struct nc_answer){ .count = 1, .publications = winner });
}

static bool has_origin(const struct outcome *found, struct nc_address origin)
{
	return found->count == 1 &&
	       !memcmp(&found->publications[0].origin, &origin, sizeof(origin));
}

static void offer_many(int number, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		REQUIRE(nc_directory_offer(nodes[number], block(i), false));
}

IN_EVERY_WORLD(a_domain_knows_its_own_holders_and_the_gnrs_all)
{
	nc_directory_offer(nodes[3], block(1), false);
	nc_directory_offer(nodes[4], block(1), true);
	settle();
	CU_ASSERT(held_by(5, 1, DOMAIN, "3"));
	CU_ASSERT(held_by(6, 1, DOMAIN, "4*"));
	CU_ASSERT(held_by(5, 1, GLOBAL, "3 4*"));
	CU_ASSERT(held_by(3, 1, GLOBAL, "4*"));
	CU_ASSERT(held_by(5, 2, GLOBAL, ""));
	nc_directory_offer(nodes[3], block(1), true);
	nc_directory_retract(nodes[4], block(1));
	nc_directory_retract(nodes[4], block(2));
	CU_ASSERT_FALSE(has_settled(nodes[3]));
	settle();
	CU_ASSERT(held_by(5, 1, GLOBAL, "3*"));
	CU_ASSERT(held_by(6, 1, DOMAIN, ""));
}

IN_EVERY_WORLD(of_many_holders_the_nearest_and_an_origin_are_named)
{
	for (int number = 7; number < MAX_NODES; number++) {
		world->start_node(number);
		nc_directory_offer(nodes[number], block(1), number == 40);
	}
	settle();
	CU_ASSERT(held_by(20, 1, GLOBAL, "16 17 18 19 21 22 23 24 25 26 27 28 29 30 31 40*"));
}

IN_EVERY_WORLD(the_greater_publication_wins_and_the_loser_hears)
{
	static struct outcome losses[2];
	struct nc_publication *same_version;

	memset(losses, 0, sizeof(losses));
	nc_directory_on_superseded(nodes[3], hear_loss, &losses[0]);
	nc_directory_on_superseded(nodes[4], hear_loss, &losses[1]);
	CU_ASSERT_EQUAL(version_at(5, "n"), -ENOENT);
	CU_ASSERT(has_origin(bind_name(3, publication("n", 255)), (struct nc_address){}));
	CU_ASSERT(has_origin(look_up(5, "n"), address_of(3)));
	CU_ASSERT(has_origin(bind_name(4, publication("n", 254)), address_of(3)));
	AWAIT(losses[1].answers);

	bind_name(4, publication("n", 256));
	AWAIT(losses[0].answers);
	CU_ASSERT(has_origin(&losses[0], address_of(4)));
	settle();
	CU_ASSERT_EQUAL(version_at(5, "n"), 256);

	same_version = publication("n", 256);
	same_version->root.id.bytes[31] = 0x80;
	bind_name(3, same_version);
	CU_ASSERT(has_origin(look_up(6, "n"), address_of(3)));
	CU_ASSERT_EQUAL(losses[0].answers, 1);
	nc_directory_unbind(nodes[4], "n");
	nc_directory_unbind(nodes[3], "n");
	settle();
	CU_ASSERT_EQUAL(version_at(1, "n"), -ENOENT);
}

IN_EVERY_WORLD(names_are_listed_in_order_without_the_withdrawn)
{
	static const char *const names[] = { "%s %b", "' .. x .. '",   "*",
					     "A",     "a\r\nFLUSHALL", "a b",
					     "b",     "gone",	       "\xff\xfe" };
	const struct outcome *page;
	struct nc_publication *tombstone;

	for (int i = ARRAY_SIZE(names) - 1; i >= 0; i--)
		CU_ASSERT_PTR_NULL(
			nc_directory_bind(nodes[3 + i % 2], publication(names[i], 1), NULL, NULL));
	settle();
	tombstone = publication("gone", 2);
	tombstone->withdrawn = 1;
	bind_name(5, tombstone);
	CU_ASSERT(look_up(6, "gone")->publications[0].withdrawn);
	page = list(6, "");
	REQUIRE(page->count == NC_LISTED_NAMES && page->more);
	for (int i = 0; i < NC_LISTED_NAMES; i++)
		CU_ASSERT_STRING_EQUAL(page->publications[i].name, names[i]);
	page = list(6, names[NC_LISTED_NAMES - 1]);
	REQUIRE(page->count == 3 && !page->more);
	CU_ASSERT_STRING_EQUAL(page->publications[2].name, "\xff\xfe");
	CU_ASSERT_EQUAL(ntohl(page->publications[2].files), 7);
	CU_ASSERT_FALSE(list(6, "*")->more);
}

IN_EVERY_WORLD(a_second_root_goes_with_its_own_publication_only)
{
	static struct outcome loss;

	memset(&loss, 0, sizeof(loss));
	nc_directory_on_superseded(nodes[3], hear_loss, &loss);
	bind_name(3, extended("n", 1));
	CU_ASSERT(is_extended(look_up(5, "n")->publications, 1));
	bind_name(4, extended("n", 3));
	AWAIT(loss.answers);
	CU_ASSERT(is_extended(loss.publications, 3));
	CU_ASSERT(is_extended(bind_name(6, extended("n", 2))->publications, 3));
	bind_name(3, publication("n", 4));
	REQUIRE(version_at(5, "n") == 4);
	CU_ASSERT(!look_up(5, "n")->publications[0].root_v2.bytes);
}

IN_EVERY_WORLD(a_list_with_second_roots_has_shorter_pages_and_every_name)
{
	const struct outcome *page;

	for (int i = 1; i <= 5; i++)
		nc_directory_bind(nodes[3], extended((char[]){ '0' + i, 0 }, i), NULL, NULL);
	settle();
	page = list(6, "");
	REQUIRE(page->count == 4 && page->more);
	for (int i = 0; i < 4; i++)
		CU_ASSERT(is_extended(&page->publications[i], i + 1));
	page = list(6, "4");
	CU_ASSERT(page->count == 1 && !page->more && is_extended(page->publications, 5));
}

IN_EVERY_WORLD(a_restarted_node_loses_its_replicas_at_once_but_not_its_names)
{
	offer_many(3, 3000);
	bind_name(3, publication("n", 1));
	/* A late duplicate of its first message would pass for another restart. */
	run_for(400 * NC_MS);
	restart_node(3);
	nc_directory_offer(nodes[3], block(7), true);
	settle();
	CU_ASSERT(held_by(5, 2999, GLOBAL, "") && held_by(5, 0, DOMAIN, ""));
	CU_ASSERT(held_by(5, 7, GLOBAL, "3*"));
	CU_ASSERT(has_origin(look_up(5, "n"), address_of(3)));
	CU_ASSERT(has_origin(look_up(3, "n"), (struct nc_address){}));
}

IN_EVERY_WORLD(a_restarted_resolver_gets_everything_again)
{
	offer_many(3, 3000);
	bind_name(3, publication("n", 1));
	CU_ASSERT_EQUAL(version_at(4, "n"), 1);
	world->set_resolver(false);
	nc_directory_retract(nodes[3], block(5));
	world->set_resolver(true);
	CU_ASSERT_EQUAL(version_at(4, "n"), 1);
	AWAIT(version_at(5, "n") == 1);
	settle();
	CU_ASSERT(held_by(4, 0, GLOBAL, "3") && held_by(4, 2999, GLOBAL, "3"));
	CU_ASSERT(held_by(4, 5, GLOBAL, ""));
}

IN_EVERY_WORLD(a_restarted_resolver_is_unsure_until_it_has_every_name)
{
	const struct outcome *page;

	offer_many(3, 3000);
	for (int number = 3; number <= 5; number++)
		bind_name(number, publication((char[]){ 'a' + number, 0 }, 1));
	world->set_resolver(false);
	world->set_resolver(true);
	CU_ASSERT(look_up(6, "other")->doubt);
	AWAIT(!(page = list(6, ""))->doubt);
	CU_ASSERT(!page->status && page->count == 3);
	CU_ASSERT_FALSE(look_up(6, "other")->doubt);
}

IN_EVERY_WORLD(a_full_resolver_refuses_and_takes_the_rest_when_it_has_room)
{
	max_entries = 10;
	world->set_resolver(false);
	world->set_resolver(true);
	restart_node(3);
	offer_many(3, 12);
	CU_ASSERT_EQUAL(bind_name(3, publication("n", 1))->status, -ENOSPC);
	CU_ASSERT_FALSE(has_settled(nodes[3]));
	CU_ASSERT(held_by(4, 9, GLOBAL, "3") && held_by(4, 10, GLOBAL, ""));
	for (int i = 0; i < 3; i++)
		nc_directory_retract(nodes[3], block(i));
	AWAIT(has_settled(nodes[3]));
	CU_ASSERT(held_by(4, 11, GLOBAL, "3"));
	CU_ASSERT_EQUAL(version_at(4, "n"), 1);
}
