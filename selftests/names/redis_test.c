/* What is particular to Redis, against a real server. */
#include "names/live.h"

#include <errno.h>
#include <signal.h>

#define GLOBAL NC_SCOPE_GLOBAL

static const struct nc_gumsid group = { 1, 2 };
static struct nc_resolved heard[MAX_NODES];
static unsigned int heard_count[MAX_NODES];

static void hear(void *node, const struct nc_gumsid *gumsid, const struct nc_resolved *answer)
{
	int number = (struct nc_node *)node - daemons;

	CU_ASSERT(nc_gumsid_equal(gumsid, &group));
	heard[number] = *answer;
	heard_count[number]++;
}

/* With depth 0, it resolves. */
static const struct nc_resolved *ask_group(int number, uint8_t depth)
{
	struct nc_names *names = daemons[number].names;

	hear_resolved = hear;
	heard_count[number] = 0;
	if (depth)
		names->enrol(names, &group, depth);
	else
		names->resolve(names, &group);
	AWAIT(heard_count[number] && heard[number].registering == !!depth);
	return &heard[number];
}

static bool is_record(const struct nc_name_record *record, int number, uint8_t depth)
{
	struct nc_address address = address_of(number);

	return record->depth == depth && nc_address_equal(&record->node, &address);
}

static long long count_subscribers(void)
{
	return redis_says("PUBLISH nearcast:1:trees %s", "not news");
}

TEST(a_group_has_one_root_whose_tree_is_announced_and_ends_with_it)
{
	enter(&on_redis);
	settle();
	AWAIT(count_subscribers() == 6);
	CU_ASSERT_EQUAL(ask_group(5, 0)->count, 0);
	CU_ASSERT_EQUAL(ask_group(3, 1)->status, NC_JOIN_OK);
	AWAIT(heard[5].count);
	CU_ASSERT(is_record(heard[5].records, 3, 1));
	CU_ASSERT_EQUAL(ask_group(4, 1)->status, NC_JOIN_BUSY);
	CU_ASSERT(heard[4].count == 1 && is_record(heard[4].records, 3, 1));
	CU_ASSERT_EQUAL(ask_group(3, 1)->status, NC_JOIN_OK);
	ask_group(1, 2);
	ask_group(4, 3);
	REQUIRE(ask_group(5, 0)->count == 3);
	CU_ASSERT(is_record(&heard[5].records[0], 3, 1) && is_record(&heard[5].records[1], 4, 3));
	CU_ASSERT_EQUAL(ask_group(4, 0)->count, 2);
	daemons[3].names->withdraw(daemons[3].names, &group);
	AWAIT(!ask_group(5, 0)->count);
	CU_ASSERT_EQUAL(ask_group(4, 1)->status, NC_JOIN_OK);
}

TEST(a_dead_node_leaves_only_its_names_and_every_key_expires)
{
	enter(&on_redis);
	for (uint32_t i = 0; i < 1500; i++)
		nc_directory_offer(nodes[3], block(i), false);
	bind_name(3, publication("n", 1));
	settle();
	ask_group(3, 1);
	ask_group(4, 2);
	CU_ASSERT(redis_says("DBSIZE") > 10);
	CU_ASSERT(
		!redis_says("EVAL %s 0",
			    "for _, key in ipairs(redis.call('KEYS', '*')) do if key:sub(1, 11) ~= "
			    "'nearcast:1:' or redis.call('TTL', key) < 0 then return 1 end end"));
	world->stop_node(3);
	CU_ASSERT(held_by(5, 1, GLOBAL, "3"));
	AWAIT(redis_says("HLEN nearcast:1:global:sessions") == 5 &&
	      redis_says("HLEN nearcast:1:domain:d1:sessions") == 2 && !ask_group(5, 0)->count);
	CU_ASSERT(held_by(5, 1, GLOBAL, ""));
	CU_ASSERT_EQUAL(version_at(5, "n"), 1);
	/* Sessions and leases in three scopes, `unsure`, and three keys for the name. */
	CU_ASSERT_EQUAL(redis_says("DBSIZE"), 10);
	redis_says("ZADD nearcast:1:global:lingering XX 1 n");
	AWAIT(redis_says("DBSIZE") == 7);
}

/* As the released script does when it binds: it changes `records`, and not `extensions`. */
static void change_record(const char *name, int offset)
{
	redis_says(
		"EVAL %s 1 nearcast:1:global:records %s %d",
		"local old = redis.call('HGET', KEYS[1], ARGV[1]) "
		"redis.call('HSET', KEYS[1], ARGV[1], old:sub(1, ARGV[2]) .. 'x' .. old:sub(ARGV[2] + 2))",
		name, offset);
}

TEST(extensions_lie_beside_the_record_and_end_when_a_released_node_changes_it)
{
	static const char *const names[] = { "version", "root", "gone", "same" };

	enter(&on_redis);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		bind_name(3, extended(names[i], 1));
	CU_ASSERT_EQUAL(redis_says("HSTRLEN nearcast:1:global:records same"), 236);
	CU_ASSERT(redis_says("TTL nearcast:1:global:extensions") > 0);
	change_record("version", offsetof(struct nc_publication, version));
	change_record("root", offsetof(struct nc_publication, root));
	redis_says("HDEL nearcast:1:global:records gone");
	for (int i = 0; i < 2; i++)
		CU_ASSERT(version_at(4, names[i]) > 0 &&
			  !look_up(4, names[i])->publications[0].root_v2.bytes);
	AWAIT(redis_says("HLEN nearcast:1:global:extensions") == 1);
	CU_ASSERT(is_extended(look_up(4, "same")->publications, 1));
}

TEST(a_flush_of_keys_or_of_scripts_is_made_good)
{
	enter(&on_redis);
	nc_directory_offer(nodes[3], block(1), true);
	settle();
	redis_says("FLUSHALL");
	AWAIT(held_by(4, 1, GLOBAL, "3*"));
	redis_says("SCRIPT FLUSH");
	nc_directory_offer(nodes[3], block(2), false);
	AWAIT(held_by(4, 2, GLOBAL, "3"));
	CU_ASSERT(held_by(4, 1, GLOBAL, "3*"));
}

TEST(a_server_that_hangs_is_noticed_and_names_come_from_memory)
{
	enter(&on_redis);
	bind_name(3, publication("n", 1));
	CU_ASSERT_EQUAL(version_at(4, "n"), 1);
	signal_redis(SIGSTOP);
	CU_ASSERT_EQUAL(version_at(4, "n"), 1);
	CU_ASSERT_EQUAL(locate(4, 1, GLOBAL)->status, -ETIMEDOUT);
	CU_ASSERT_FALSE(has_settled(nodes[4]));
	run_for(300 * NC_MS);
	signal_redis(SIGCONT);
	AWAIT(version_at(4, "other") == -ENOENT);
}

TEST(a_wrong_or_missing_password_is_denied)
{
	struct nc_error error;

	enter(&on_redis);
	set_password(&daemons[3].config, "wrong");
	daemons[4].config.redis_password_file[0] = '\0';
	for (int number = 3; number <= 4; number++) {
		REQUIRE(!reopen(number, &error));
		CU_ASSERT_EQUAL(version_at(number, "n"), -EACCES);
		CU_ASSERT_EQUAL(bind_name(number, publication("n", 1))->status, -EACCES);
	}
	redis_says("CONFIG SET requirepass wrong");
	AWAIT(version_at(3, "n") == 1);
}

static bool is_refused(const char *servers, const char *master, const char *domain,
		       const char *password, const char *expected)
{
	struct nc_config *config = &daemons[3].config;
	struct nc_error error;

	snprintf(config->redis, sizeof(config->redis), "%s", servers);
	snprintf(config->redis_master, sizeof(config->redis_master), "%s", master);
	snprintf(config->domain, sizeof(config->domain), "%s", domain);
	snprintf(config->redis_password_file, sizeof(config->redis_password_file), "/no/such/file");
	if (password)
		set_password(config, password);
	return reopen(3, &error) && strstr(error.text, expected);
}

TEST(bad_settings_are_named)
{
	enter(&embedded);
	CU_ASSERT(is_refused(",", "", "", "p", "no server"));
	CU_ASSERT(is_refused("127.0.0.1, 127.0.0.2", "", "", "p", "or set redis_master"));
	CU_ASSERT(is_refused("127.0.0.1:0", "", "", "p", "redis: '127.0.0.1:0': the port"));
	CU_ASSERT(is_refused("::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1 ::1",
			     "m", "", "p", "at most 16"));
	CU_ASSERT(is_refused("::1", "", "a:b", "p", "domain: 'a:b'"));
	CU_ASSERT(is_refused("::1", "a b", "", "p", "redis_master: 'a b'"));
	CU_ASSERT(is_refused("::1", "", "", NULL, "/no/such/file: No such file"));
	CU_ASSERT(is_refused("::1", "", "", "\n", "one line"));
	CU_ASSERT(is_refused("::1", "", "", "a\nb", "one line"));
	CU_ASSERT_FALSE(is_refused("[::1]:6379", "", "eu-1", "p\r\n", ""));
}
