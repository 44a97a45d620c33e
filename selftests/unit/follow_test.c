/* A following host's state file and its hook. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/follow/arrivals.h"
#include "unit/scratch.h"
#include "util/io.h"

#define GROUP "g $(touch run) `touch run`; touch run"

static struct nc_error error;
static struct nc_arrivals arrivals;
static volatile sig_atomic_t cancel;

static int open_state(const char *group)
{
	return nc_follow_state_open(&arrivals.state, "a/b/state", group, true, &error);
}

static void begin(const char *command)
{
	scratch_enter();
	arrivals.hook = (struct nc_hook){ command, GROUP, "out", "h1", .cancel = &cancel };
	REQUIRE(!open_state(GROUP));
}

static void restart(void)
{
	nc_follow_state_close(&arrivals.state);
	REQUIRE(!open_state(GROUP));
}

static const char *arrive(uint64_t version, const char *root)
{
	struct nearcast_result result = { .version = version, .root = root, .transfer = 7 };

	return nc_arrivals_take(&arrivals, &result) ?: "ok";
}

TEST(the_facts_reach_the_hook_as_text_and_replace_inherited_ones)
{
	setenv("NEARCAST_VERSION", "inherited", 1);
	setenv("NEARCAST_VERSIONS", "kept", 1);
	begin("printf %s \"$NEARCAST_GROUP\" >group; env | grep ^NEARCAST_VERSION | LC_ALL=C sort >env");
	CU_ASSERT_STRING_EQUAL(arrive(UINT64_MAX, "aa"), "ok");
	CU_ASSERT(scratch_holds("group", GROUP));
	CU_ASSERT(scratch_holds("env",
				"NEARCAST_VERSION=18446744073709551615\nNEARCAST_VERSIONS=kept\n"));
	CU_ASSERT_FALSE(scratch_stat("run").st_nlink);
	nc_follow_state_close(&arrivals.state);
}

TEST(a_version_that_comes_again_keeps_its_hooks_result)
{
	begin("echo $NEARCAST_VERSION$NEARCAST_ROOT >>log; exit $((NEARCAST_VERSION % 2))");
	for (int i = 0; i < 2; i++) {
		CU_ASSERT_STRING_EQUAL(arrive(2, "aa"), "ok");
		restart();
	}
	CU_ASSERT_STRING_EQUAL(arrive(2, "bb"), "ok");
	for (int i = 0; i < 2; i++) {
		CU_ASSERT_STRING_EQUAL(arrive(3, "bb"), "its hook exited with status 1");
		restart();
	}
	/* A sender of the first release has no versions, so each of its transfers is new. */
	CU_ASSERT_STRING_EQUAL(arrive(0, NULL), "ok");
	CU_ASSERT_STRING_EQUAL(arrive(0, NULL), "ok");
	CU_ASSERT(scratch_holds("log", "2aa\n2bb\n3bb\n0\n0\n"));
	CU_ASSERT_EQUAL(be64toh(arrivals.state.record.highest_version), 3);
	nc_follow_state_close(&arrivals.state);
}

TEST(a_hook_that_was_stopped_runs_again_but_not_one_that_crashed)
{
	begin("echo $NEARCAST_AGAIN >>log; ulimit -c 0; kill -$((9 + 2 * NEARCAST_AGAIN)) $$");
	CU_ASSERT_STRING_EQUAL(arrive(1, "aa"), "its hook was killed by signal 9");
	for (int i = 0; i < 2; i++) {
		restart();
		CU_ASSERT_STRING_EQUAL(nc_arrivals_take(&arrivals, NULL) ?: "ok",
				       "its hook was killed by signal 11");
	}
	CU_ASSERT(scratch_holds("log", "0\n1\n"));
	nc_follow_state_close(&arrivals.state);
}

TEST(a_state_that_is_damaged_or_not_its_own_is_refused_and_left_alone)
{
	struct nc_follow_record good, after;
	int fd;

	begin(NULL);
	CU_ASSERT_STRING_EQUAL(arrive(5, "aa"), "ok");
	good = arrivals.state.record;
	nc_follow_state_close(&arrivals.state);
	FAILS(open_state("other"), EINVAL, "is the state of another group");
	fd = open("a/b/state", O_RDWR);
	REQUIRE(fd >= 0);
	for (size_t at = 0; at <= offsetof(struct nc_follow_record, hook); at++) {
		bool later = at == offsetof(struct nc_follow_record, format);
		struct nc_follow_record bad = good;

		((uint8_t *)&bad)[at] ^= 4;
		REQUIRE(!nc_write_at(fd, 0, &bad, sizeof(bad)));
		FAILS(open_state(GROUP), later ? EPROTONOSUPPORT : EBADMSG,
		      later ? "a later release wrote" : "is damaged");
		CU_ASSERT(!nc_read_at(fd, 0, &after, sizeof(after)) &&
			  !memcmp(&after, &bad, sizeof(bad)));
	}
	REQUIRE(!nc_write_at(fd, 0, &good, sizeof(good)));
	for (off_t bytes = sizeof(good) - 1; bytes; bytes--) {
		REQUIRE(!ftruncate(fd, bytes));
		FAILS(open_state(GROUP), EBADMSG, "is damaged");
	}
	close(fd);
}

TEST(a_state_whose_folder_was_replaced_is_written_anew)
{
	begin("true");
	REQUIRE(!rename("a", "old"));
	CU_ASSERT_STRING_EQUAL(arrive(9, "aa"), "ok");
	restart();
	CU_ASSERT_EQUAL(be64toh(arrivals.state.record.version), 9);
	CU_ASSERT_FALSE(nc_hook_is_unfinished(arrivals.state.record.hook));
	nc_follow_state_close(&arrivals.state);
}
