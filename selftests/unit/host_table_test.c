/* The reports of following hosts, at an embedded resolver. */
#include "names/server/host_table.h"
#include "unit/suite.h"

#include <stdio.h>

static const struct nc_gumsid before = { 0, 1 }, group = { 1, 1 }, later = { 2, 1 };
static struct nc_host_table table;

static struct nc_hosts_message ask(enum nc_hosts_operation operation, const struct nc_gumsid *of,
				   const char *name, uint64_t now_ns)
{
	struct nc_hosts_message message = { .operation = operation, .count = 1 };

	snprintf(message.hosts[0].name, NC_HOST_NAME_BYTES, "%s", name);
	message.hosts[0].version = now_ns;
	REQUIRE(nc_host_table_answer(&table, of, &message, now_ns));
	return message;
}

TEST(a_groups_hosts_are_listed_once_each_by_name_in_pages)
{
	static const char *const names[] = { "d", "b", "a", "c", "b" };
	struct nc_hosts_message page;

	nc_host_table_free(&table);
	ask(NC_HOSTS_REPORT, &before, "z", 0);
	ask(NC_HOSTS_REPORT, &later, "a", 0);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		ask(NC_HOSTS_REPORT, &group, names[i], i * NC_SEC);
	page = ask(NC_HOSTS_LIST, &group, "", 5 * NC_SEC);
	REQUIRE(page.count == 3 && page.more);
	CU_ASSERT(*page.hosts[0].name == 'a' && *page.hosts[1].name == 'b' &&
		  *page.hosts[2].name == 'c');
	CU_ASSERT(page.hosts[1].version == 4 * NC_SEC && be64toh(page.hosts[1].silent_ms) == 1000);
	page = ask(NC_HOSTS_LIST, &group, "c", 5 * NC_SEC);
	CU_ASSERT(page.count == 1 && !page.more && *page.hosts[0].name == 'd');
}

TEST(the_host_that_has_been_silent_longest_goes_first)
{
	char name[16];

	nc_host_table_free(&table);
	ask(NC_HOSTS_REPORT, &before, "renewed", 0);
	ask(NC_HOSTS_REPORT, &before, "old", 1);
	ask(NC_HOSTS_REPORT, &before, "renewed", 2);
	for (int i = 0; i < NC_MAX_HOSTS - 1; i++) {
		snprintf(name, sizeof(name), "%06d", i);
		ask(NC_HOSTS_REPORT, &group, name, 3);
	}
	CU_ASSERT_EQUAL(table.count, NC_MAX_HOSTS);
	CU_ASSERT_STRING_EQUAL(ask(NC_HOSTS_LIST, &before, "", 3).hosts[0].name, "renewed");
	CU_ASSERT_EQUAL(ask(NC_HOSTS_LIST, &before, "", NC_HOST_LINGER_NS + 1).count, 1);
	CU_ASSERT_EQUAL(ask(NC_HOSTS_LIST, &before, "", NC_HOST_LINGER_NS + 2).count, 0);
	CU_ASSERT_EQUAL(table.count, NC_MAX_HOSTS - 1);
	nc_host_table_free(&table);
}

TEST(a_malformed_request_is_refused_and_its_texts_are_ended)
{
	struct nc_hosts_message body = { .operation = NC_HOSTS_REPORT, .count = 1 }, read;
	struct nc_message message = { .hdr.type = NC_HOSTS };

	nc_hosts_write(&message, &body);
	CU_ASSERT(!nc_hosts_read(&read, &message));
	memset(body.hosts, 'x', sizeof(body.hosts));
	nc_hosts_write(&message, &body);
	REQUIRE(nc_hosts_read(&read, &message));
	CU_ASSERT(strlen(read.hosts[0].name) == 63 && strlen(read.hosts[0].error) == 199);
	message.body_bytes--;
	CU_ASSERT(!nc_hosts_read(&read, &message));
	message.body_bytes = NC_MAX_BODY;
	message.bytes[offsetof(struct nc_hosts_message, count)] = NC_LISTED_HOSTS + 1;
	message.hdr.type = NC_HOSTS_ACK;
	CU_ASSERT(!nc_hosts_read(&read, &message));
}
