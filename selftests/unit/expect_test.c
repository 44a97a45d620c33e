/* The hosts that a sender expects: their file, and who counts as having come. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cli/hosts_file.h"
#include "transport/send/receiver_table.h"
#include "unit/scratch.h"

static struct nc_error error;
static struct nc_call call;
static struct nc_receiver_table receivers;
static struct nc_hosts_file file;

static int expect(const char *text)
{
	int err;

	scratch_enter();
	scratch_write("hosts", text);
	nc_receiver_table_free(&receivers);
	nc_hosts_file_free(&file);
	receivers = (struct nc_receiver_table){ .call = &call };
	file = (struct nc_hosts_file){};
	err = nc_hosts_file_read(&file, "hosts", &error);
	call.options.expected_hosts = (const char *const *)file.names;
	call.options.expected_host_count = file.count;
	return err ?: nc_expected_hosts_open(&receivers.expected, &call);
}

static void report(uint64_t id, const char *host, enum nc_outcome outcome)
{
	struct nc_message message = { .report = { .receiver = id, .outcome = outcome } };

	snprintf(message.report.host, sizeof(message.report.host), "%s", host);
	nc_receiver_table_on_report(&receivers, &message, NC_SEC);
}

static bool awaits(const char *names)
{
	nc_receiver_table_count_expected(&receivers, true);
	return !strcmp(nc_expected_hosts_name_missing(&receivers.expected).text, names);
}

TEST(a_file_reads_the_same_however_it_was_saved)
{
	static const char *const forms[] = {
		"a\nb.example\n",
		"a\r\nb.example",
		"\357\273\277a\rb.example\r",
		"# rack 1\n\n\ta \nb.example # spare\n\n",
		"B.Example\nA\na\n",
	};

	for (size_t i = 0; i < ARRAY_SIZE(forms); i++) {
		REQUIRE(!expect(forms[i]));
		CU_ASSERT_EQUAL(receivers.expected.count, 2);
		report(1, "a", NC_OUTCOME_RUNNING);
		report(2, "b.EXAMPLE", NC_OUTCOME_RUNNING);
		CU_ASSERT(awaits(""));
	}
}

TEST(a_line_that_is_no_name_is_refused)
{
	FAILS(expect("a\nb c\n"), EINVAL, "'b c': a host's name is one word");
	FAILS(expect("a,b\n"), EINVAL, "no comma");
	FAILS(expect(scratch_repeat('a', NC_HOST_BYTES)), EINVAL, "1 to 63 bytes");
	CU_ASSERT_FALSE(expect(scratch_repeat('a', NC_HOST_BYTES - 1)));
	FAILS(expect("\n# none\n"), EINVAL, "names no host");
}

TEST(one_that_has_failed_is_awaited_again_unless_it_has_refused)
{
	REQUIRE(!expect("a\nb\nc\nd\ne\nf\ng\n"));
	CU_ASSERT(awaits("a, b, c, d, e and 2 more"));
	report(1, "a", NC_OUTCOME_RUNNING);
	report(2, "a", NC_OUTCOME_RUNNING);
	report(3, "b", NC_OUTCOME_FAILED);
	report(4, "c", NC_OUTCOME_REFUSED);
	report(5, "stranger", NC_OUTCOME_RUNNING);
	CU_ASSERT(awaits("b, d, e, f, g"));
	CU_ASSERT_EQUAL(receivers.refused, 1);

	CU_ASSERT_EQUAL(nc_receiver_table_publish(&receivers, &call, 0), 5);
	REQUIRE(call.result.missing_host_count == 4);
	CU_ASSERT_STRING_EQUAL(call.result.missing_hosts[0], "d");
	CU_ASSERT_STRING_EQUAL(call.result.missing_hosts[3], "g");
	free(call.owned);

	report(4, "c", NC_OUTCOME_RUNNING);
	CU_ASSERT_EQUAL(receivers.refused, 0);
}
