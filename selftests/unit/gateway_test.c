/* What the gateway reads from clients, registries and its operator; and its spool of blobs. */
#include "unit/suite.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "gateway/credentials.h"
#include "gateway/spool.h"

#define ABC "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"

static struct nc_error error;
static struct nc_target target;
static struct nc_gateway_settings settings;

static int line_status(const char *text)
{
	return nc_request_line_check(text, strlen(text));
}

TEST(a_first_line_is_judged_as_soon_as_it_can_be)
{
	static const char good[] = "\r\nGET /a?b HTTP/1.1\r\n";
	static char endless[NC_MOST_LINE_BYTES + 1] = "GET ";

	for (size_t bytes = 0; bytes < strlen(good); bytes++)
		CU_ASSERT_EQUAL(nc_request_line_check(good, bytes), -EAGAIN);
	CU_ASSERT_EQUAL(line_status(good), 0);
	CU_ASSERT_EQUAL(line_status("HEAD / HTTP/1.0\nHost"), 0);
	CU_ASSERT_EQUAL(line_status("\x16"), 400);
	CU_ASSERT_EQUAL(line_status("GET  "), 400);
	CU_ASSERT_EQUAL(line_status("GET /\r"), 400);
	CU_ASSERT_EQUAL(line_status("GET /a b"), 400);
	CU_ASSERT_EQUAL(line_status("PRI * HTTP/2"), 400);
	CU_ASSERT_EQUAL(line_status("GET / HTTP/1.1\r\r"), 400);
	memset(endless + 4, '/', NC_MOST_LINE_BYTES - 4);
	CU_ASSERT_EQUAL(line_status(endless), 414);
}

static int target_status(const char *text)
{
	return -nc_target_parse(&target, text, &error);
}

TEST(a_file_is_split_at_the_first_dash_before_unescaping)
{
	REQUIRE(!target_status("http://host:1/files/a/%2D/b/-/c/-/d%20e+f?g/-/h"));
	CU_ASSERT_EQUAL(target.resource, NC_RESOURCE_FILE);
	CU_ASSERT_STRING_EQUAL(target.name, "a/-/b");
	CU_ASSERT_STRING_EQUAL(target.path, "c/-/d e+f");
	CU_ASSERT_EQUAL(target_status("/files/n/-/..a/b.."), 0);
	CU_ASSERT_EQUAL(target_status("/files/n/-/%252e%252e"), 0);
	CU_ASSERT_EQUAL(target_status("/files/n/-/.."), 400);
	CU_ASSERT_EQUAL(target_status("/files/../-/a"), 400);
	CU_ASSERT_EQUAL(target_status("/files/n/-/a%2F.%2e%2Fb"), 400);
	CU_ASSERT_EQUAL(target_status("/files/n/-/a%2"), 400);
	CU_ASSERT_EQUAL(target_status("/files/n/-//etc/passwd"), 404);
	CU_ASSERT_EQUAL(target_status("/files//-/a"), 404);
	CU_ASSERT_EQUAL(target_status("*"), 400);
}

TEST(an_image_is_read_from_the_right)
{
	REQUIRE(!target_status("/v2/a/blobs/manifests/v1.0_x?x=1&ns=host%3A5000&y"));
	CU_ASSERT_EQUAL(target.resource, NC_RESOURCE_MANIFEST);
	CU_ASSERT_STRING_EQUAL(target.repository, "a/blobs");
	CU_ASSERT_STRING_EQUAL(target.tag, "v1.0_x");
	CU_ASSERT_STRING_EQUAL(target.registry, "host:5000");
	REQUIRE(!target_status("/v2/a/manifests/blobs/" ABC));
	CU_ASSERT_EQUAL(target.resource, NC_RESOURCE_BLOB);
	CU_ASSERT_STRING_EQUAL(target.digest.text, ABC);
	CU_ASSERT_EQUAL(target_status("/v2/a/blobs/v1"), 400);
	CU_ASSERT_EQUAL(target_status("/v2/a/blobs/" ABC "0"), 400);
	CU_ASSERT_EQUAL(target_status("/v2/a/manifests/a%3Fb"), 400);
	CU_ASSERT_EQUAL(target_status("/v2/a/manifests/"), 400);
	CU_ASSERT_EQUAL(target_status("/v2/a/tags/list"), 404);
	CU_ASSERT_EQUAL(target_status("/v2/_catalog"), 404);

	CU_ASSERT(nc_is_repository("a/b__c/d--e.f0"));
	for (const char *const *bad = (const char *[]){ "", "a/", "/a", "a/..", "A", "a?b", "a@b",
							"a-", "a%2f", NULL };
	     *bad; bad++)
		CU_ASSERT_FALSE(nc_is_repository(*bad));
}

TEST(ranges_and_conditions_select_bytes)
{
	static const struct {
		struct nc_conditions conditions;
		struct nc_byte_answer expected;
	} cases[] = {
		{ {}, { 200, 0, 100 } },
		{ { .range = "bytes=0-0" }, { 206, 0, 1 } },
		{ { .range = "Bytes=99-" }, { 206, 99, 1 } },
		{ { .range = "bytes=10-99999999999999999999999" }, { 206, 10, 90 } },
		{ { .range = "bytes=-30" }, { 206, 70, 30 } },
		{ { .range = "bytes=-300" }, { 206, 0, 100 } },
		{ { .range = "bytes=-0" }, { 416, 0, 0 } },
		{ { .range = "bytes=100-" }, { 416, 0, 0 } },
		{ { .range = "bytes=18446744073709551616-" }, { 416, 0, 0 } },
		{ { .range = "bytes=5-4" }, { 416, 0, 0 } },
		{ { .range = "bytes=1-2x" }, { 416, 0, 0 } },
		{ { .range = "bytes=" }, { 416, 0, 0 } },
		{ { .range = "bytes=0-1,5-6" }, { 200, 0, 100 } },
		{ { .range = "lines=1-2" }, { 200, 0, 100 } },
		{ { .range = "bytes=1-", .if_range = "\"e\"" }, { 206, 1, 99 } },
		{ { .range = "bytes=1-", .if_range = "W/\"e\"" }, { 200, 0, 100 } },
		{ { .range = "bytes=1-", .if_range = "Fri, 01 Jan 2100" }, { 200, 0, 100 } },
		{ { .range = "bytes=1-", .if_none_match = "\"a,\", W/\"e\"" }, { 304, 0, 0 } },
		{ { .if_none_match = "*" }, { 304, 0, 0 } },
		{ { .if_none_match = "\"ee\", \"e" }, { 200, 0, 100 } },
		{ { .if_match = "W/\"e\"" }, { 412, 0, 0 } },
		{ { .if_match = "\"e\"" }, { 200, 0, 100 } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct nc_byte_answer got = nc_select_bytes(&cases[i].conditions, "\"e\"", 100);

		CU_ASSERT_EQUAL(got.status, cases[i].expected.status);
		CU_ASSERT_EQUAL(got.offset, cases[i].expected.offset);
		CU_ASSERT_EQUAL(got.bytes, cases[i].expected.bytes);
	}
}

TEST(a_challenge_gives_only_its_bearer_s_realm)
{
	struct nc_challenge challenge = {};

	nc_challenge_read(&challenge, "Basic realm=\"Bearer realm=x\"");
	CU_ASSERT(challenge.basic && !challenge.bearer && !*challenge.realm);
	nc_challenge_read(&challenge, "bearer scope=\"a:pull,push\", Realm = \"https://t/\\\"\","
				      "service=s, Other realm=\"y\"");
	CU_ASSERT(challenge.bearer);
	CU_ASSERT_STRING_EQUAL(challenge.realm, "https://t/\"");
	CU_ASSERT_STRING_EQUAL(challenge.service, "s");
}

static bool is_text(char *text, const char *expected)
{
	bool same = text && expected ? !strcmp(text, expected) : text == expected;

	free(text);
	return same;
}

static char *token_of(const char *json)
{
	return nc_token_read(json, strlen(json));
}

TEST(a_token_cannot_add_a_header)
{
	CU_ASSERT(is_text(token_of("{\"token\": \"a.b\"}"), "a.b"));
	CU_ASSERT(is_text(token_of("{\"token\": \"\", \"access_token\": \"c\"}"), "c"));
	CU_ASSERT(is_text(token_of("{\"token\": \"a\\r\\nX: y\"}"), NULL));
	CU_ASSERT(is_text(token_of("[]"), NULL));
}

static int parse_flag(const char *flag, const char *value)
{
	return nc_gateway_settings_parse(
		&settings, 3, (char *[]){ "gateway", (char *)flag, (char *)value, NULL }, &error);
}

TEST(it_listens_on_loopback_unless_told_otherwise)
{
	const struct sockaddr_in *address = (struct sockaddr_in *)&settings.listen;

	for (const char *const *text = (const char *[]){ "81", ":81", "localhost:81", NULL }; *text;
	     text++) {
		CU_ASSERT_EQUAL(parse_flag("--listen", *text), 0);
		CU_ASSERT_EQUAL(ntohl(address->sin_addr.s_addr), INADDR_LOOPBACK);
		CU_ASSERT_EQUAL(ntohs(address->sin_port), 81);
	}
	CU_ASSERT(!parse_flag("--listen", "0.0.0.0:1") && !address->sin_addr.s_addr);
	CU_ASSERT(!parse_flag("--listen", "[::]:1") && address->sin_family == AF_INET6);
	CU_ASSERT(parse_flag("--listen", "10.0.0.1"));
	CU_ASSERT(parse_flag("--listen", "::1"));
}

TEST(a_registry_s_url_loses_its_ending)
{
	REQUIRE(!parse_flag("--registry", "Host:5000=https://a.example/v2/"));
	CU_ASSERT_STRING_EQUAL(settings.registries[0].url, "https://a.example");
	CU_ASSERT(nc_registry_find(&settings, "host:5000", 9) == settings.registries);
	CU_ASSERT_PTR_NULL(nc_registry_find(&settings, "host", 4));
	REQUIRE(!parse_flag("--registry", "a=http://v2"));
	CU_ASSERT_STRING_EQUAL(settings.registries[0].url, "http://v2");
	CU_ASSERT(parse_flag("--registry", "https://a.example"));
	CU_ASSERT(parse_flag("--registry", "a=a.example"));
	CU_ASSERT(parse_flag("--registry", "a=https://"));
}

/* Returns "refused" for a file that is. */
static char *password_in(const char *json)
{
	static const struct nc_registry hub = { "docker.io", "https://registry-1.docker.io" };
	char path[] = "/tmp/nearcast-auth.XXXXXX", *basic;
	int fd = mkstemp(path), err;

	REQUIRE(fd >= 0 && dprintf(fd, "%s", json) >= 0 && !close(fd));
	err = nc_credentials_read(&basic, path, &hub, &error);
	unlink(path);
	return err ? strdup("refused") : basic;
}

#define AUTHS(key, entry) "{\"auths\": {\"" key "\": {" entry "}}}"
#define A_B		  "\"auth\": \"YTpi\""

TEST(a_password_is_found_for_its_own_registry_only)
{
	CU_ASSERT(is_text(password_in("\xef\xbb\xbf" AUTHS("Docker.io", A_B) "\r\n"), "YTpi"));
	CU_ASSERT(is_text(password_in(AUTHS("https://index.docker.io/v1/", A_B)), "YTpi"));
	CU_ASSERT(is_text(password_in(AUTHS("registry-1.docker.io",
					    "\"username\": \"a\", \"password\": \"bc\"")),
			  "YTpiYw=="));
	CU_ASSERT(is_text(password_in(AUTHS("docker.io.example", A_B)), NULL));
	CU_ASSERT(is_text(password_in(AUTHS("docker.io:5000", A_B)), NULL));
	CU_ASSERT(is_text(password_in(AUTHS("docker.io/team", A_B)), NULL));
	CU_ASSERT(is_text(password_in(AUTHS("docker.io", "")), "refused"));
	CU_ASSERT(is_text(password_in(AUTHS("docker.io", "\"auth\": \"a:b\\r\\n\"")), "refused"));
	CU_ASSERT(is_text(password_in("{}"), "refused"));
	CU_ASSERT(is_text(password_in(""), "refused"));
}

TEST(no_reader_ends_before_the_digest_is_right)
{
	struct nc_repository repository = { .settings = &settings };
	struct nc_blob_reader early = { .end = 2 }, late = { .offset = 1, .end = 3 };
	struct nc_oci_digest digest = { ABC };
	struct nc_blob *blob;
	char data[4] = "";
	bool is_new;

	settings.spool = "/tmp";
	early.blob = late.blob = blob = nc_blob_open(&repository, &digest, 3, &is_new);
	REQUIRE(blob && is_new);
	nc_blob_begin(blob);
	CU_ASSERT(nc_blob_put(blob, 0, "xb", 2));
	CU_ASSERT_EQUAL(nc_blob_read(&early, data, 3, 0, &error), 1);
	CU_ASSERT_FALSE(nc_blob_put(blob, 2, "c", 1));
	CU_ASSERT_EQUAL(blob->state, NC_BLOB_WRONG);
	CU_ASSERT_EQUAL(nc_blob_read(&early, data, 3, 0, &error), 0);

	nc_blob_start_over(blob);
	nc_blob_hide(blob, NC_NEVER);
	CU_ASSERT(nc_blob_put(blob, 0, "ab", 2));
	CU_ASSERT_EQUAL(nc_blob_read(&late, data, 3, 0, &error), 0);
	nc_blob_put(blob, 1, "bcd", 3);
	CU_ASSERT_EQUAL(blob->state, NC_BLOB_VERIFIED);
	CU_ASSERT_EQUAL(nc_blob_read(&early, data, 3, 0, &error), -502);
	CU_ASSERT_EQUAL(nc_blob_read(&late, data, 3, 0, &error), 2);
	CU_ASSERT_STRING_EQUAL(data, "bc");
	nc_blob_release(blob);
	nc_blob_release(blob);
}
