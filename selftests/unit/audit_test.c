/* The audit log's lines, and its limits. */
#include "wire/audit.h"

#include <stdlib.h>

#include "unit/suite.h"

static uint64_t now_ns;
static char *text;
static size_t text_bytes;
static FILE *out;

static void begin(void)
{
	now_ns += 3600 * NC_SEC;
	out = open_memstream(&text, &text_bytes);
	REQUIRE(out);
}

static void end(void)
{
	fclose(out);
	free(text);
}

static void audit(const char *name, uint32_t host, const char *refusal)
{
	struct nc_address from = { nc_ip_from_v4(htonl(0x0a000000 + host)), htons(4000), 0 };

	nc_audit_to(out, &(struct nc_audit){ "send", name, NULL, &from, 7, NULL, refusal }, now_ns);
	fflush(out);
}

static unsigned int count_of(const char *part)
{
	unsigned int count = 0;

	for (const char *at = text; (at = strstr(at, part)); at++)
		count++;
	return count;
}

TEST(a_name_cannot_end_its_field_or_its_line)
{
	begin();
	audit("a\" signer=x\n\033[2J\\x41\xff\xc3\xa9", 1, "no");
	CU_ASSERT_STRING_EQUAL(
		text,
		"nearcastd: audit: send refused name=\"a\\x22 signer=x\\x0a\\x1b[2J\\x5cx41\\xff\xc3\xa9\" signer=none from=10.0.0.1:4000 version=7 reason=\"no\"\n");
	end();
}

TEST(a_repeat_is_written_once_in_ten_seconds)
{
	begin();
	for (int i = 0; i < 150; i++, now_ns += 100 * NC_MS)
		audit("g", 1, NULL);
	CU_ASSERT_EQUAL(count_of("\n"), 2);
	end();
}

TEST(a_flood_of_refusals_is_counted_and_hides_nothing_else)
{
	char name[16];

	begin();
	for (int i = 0; i < 10000; i++) {
		snprintf(name, sizeof(name), "%d", i);
		audit(name, 1, "no");
	}
	CU_ASSERT_EQUAL(count_of("\n"), 50);
	audit("good", 1, NULL);
	audit("other", 2, "no");
	CU_ASSERT_EQUAL(count_of("allowed name=\"good\""), 1);
	CU_ASSERT_EQUAL(count_of("refused name=\"other\""), 1);
	CU_ASSERT_EQUAL(count_of("9950 lines of what was refused are left out"), 1);
	for (uint32_t host = 0; host < 20000; host++)
		audit("many", 256 + host, "no");
	CU_ASSERT_EQUAL(count_of(" refused name="), 5000);
	end();
}
