/* Names' keys, what a publication's signature covers, the guard, and its log of versions. */
#include "unit/scratch.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "names/guard.h"
#include "names/protocol.h"

static struct nc_signer ours, deputy, theirs;
static struct nc_publishers publishers;
static struct nc_guard guard;
static struct nc_error error;
static unsigned int log_lines;

static void count_line(const char *format UNUSED, ...)
{
	log_lines++;
}

static void allow(const struct nc_signer *first, const struct nc_signer *second)
{
	char text[512];

	snprintf(text, sizeof(text), "ours/ %s\nours/ %s\ntheirs/ %s\nopen/ anyone\n",
		 nc_public_key_format(&first->key).text, nc_public_key_format(&second->key).text,
		 nc_public_key_format(&theirs.key).text);
	scratch_write("publishers", text);
	nc_publishers_free(&publishers);
	REQUIRE(!nc_publishers_load(&publishers, "publishers", &error));
}

static void start(void)
{
	static const uint32_t generation;

	scratch_enter();
	REQUIRE(!nc_signer_generate(&ours, &error) && !nc_signer_generate(&deputy, &error) &&
		!nc_signer_generate(&theirs, &error));
	allow(&ours, &deputy);
	nc_version_log_close(&guard.versions);
	guard = (struct nc_guard){ &publishers,
				   &generation,
				   { .folder = "store", .log = count_line } };
	log_lines = 0;
}

static struct nc_publication *sign(struct nc_publication *publication,
				   const struct nc_signer *signer)
{
	struct nc_signed_fields fields;
	struct nc_statement statement = nc_publication_statement(publication, &fields);

	REQUIRE(!signer || nc_sign(signer, &statement, &publication->signature));
	return publication;
}

static struct nc_publication *make(const char *name, uint64_t version,
				   const struct nc_signer *signer)
{
	static struct nc_publication made;

	made = (struct nc_publication){ .version = htobe64(version), .root_v2.bytes = htonl(1) };
	nc_publication_set_name(&made, name);
	return sign(&made, signer);
}

static enum nc_name_refusal refusal(const struct nc_publication *publication)
{
	return nc_guard_judge(&guard, publication).refusal;
}

TEST(a_short_name_is_its_own_key_and_a_long_one_is_hashed)
{
	char name[NC_MAX_NAME + 1], expected[NC_GROUP_BYTES];

	CU_ASSERT_STRING_EQUAL(nc_name_key(scratch_repeat('n', 127)).text,
			       scratch_repeat('n', 127));
	CU_ASSERT_FALSE(nc_name_key_is_hashed(scratch_repeat('a', 127)));
	snprintf(expected, sizeof(expected), "%s...#%s", scratch_repeat('a', 80),
		 "6836cf13bac400e9105071cd6af47084dfacad4e");
	CU_ASSERT_STRING_EQUAL(nc_name_key(scratch_repeat('a', 128)).text, expected);
	CU_ASSERT(nc_name_key_is_hashed(expected));
	CU_ASSERT_STRING_EQUAL(nc_name_key_of_last("abc").text,
			       "abc...@ba7816bf8f01cfea414140de5dae2223b00361a3");
	snprintf(name, sizeof(name), "%s\xe2\x82\xac%0100d", scratch_repeat('a', 78), 0);
	CU_ASSERT(!strncmp(nc_name_key(name).text + 77, "a...#", 5));
	CU_ASSERT(!nc_name_check(scratch_repeat('n', 512), &error));
	FAILS(nc_name_check(scratch_repeat('n', 513), &error), EINVAL, "1 to 512 bytes");
	FAILS(nc_name_check("", &error), EINVAL, "1 to 512 bytes");
}

TEST(a_publication_with_every_extension_at_its_largest_fits_each_message)
{
	struct nc_directory_reply reply = { .flags = NC_REPLY_HAS_PUBLISHERS }, got;
	struct nc_message request, answer;
	struct nc_publication full;
	struct nc_item item;

	memset(&full, 1, sizeof(full));
	full.name[NC_GROUP_BYTES - 1] = full.content_key[NC_GROUP_BYTES - 1] = '\0';
	full.full_name[NC_MAX_NAME] = '\0';
	nc_message_init(&request, NC_DIRECTORY, NULL, sizeof(struct nc_directory_request));
	REQUIRE(nc_request_add(&request, NC_OP_BIND, &full, true));
	REQUIRE(nc_request_next(&request, &(size_t){ 0 }, &item));
	CU_ASSERT(nc_publication_is_same(&item.subject.publication, &full));
	REQUIRE(nc_reply_add_publication(&reply, &(struct nc_peer){}, &full, &full.origin));
	nc_reply_write(&answer, &request, &reply);
	REQUIRE(nc_reply_read(&got, &answer));
	CU_ASSERT_STRING_EQUAL(got.publications->full_name, full.full_name);
	CU_ASSERT_EQUAL(got.flags, NC_REPLY_HAS_PUBLISHERS);
}

TEST(a_change_to_anything_that_a_reader_relies_on_spoils_the_signature)
{
#define AT(field) offsetof(struct nc_publication, field)
	static const size_t places[] = {
		AT(name) + 5,	AT(version),	 AT(content_bytes), AT(root),
		AT(root.bytes), AT(files),	 AT(withdrawn),	    AT(root_v2),
		AT(copies),	AT(content_key), AT(full_name),	    AT(signature.bytes),
	};

	start();
	CU_ASSERT(!refusal(make("ours/n", 1, &ours)));
	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		struct nc_publication *changed = make("ours/n", 1, &ours);

		((uint8_t *)changed)[places[i]] ^= 1;
		CU_ASSERT_EQUAL(refusal(changed), NC_REFUSAL_UNTRUSTED);
		CU_ASSERT_EQUAL(nc_guard_judge(NULL, changed).refusal, NC_REFUSAL_UNTRUSTED);
	}
}

TEST(a_name_cannot_take_the_key_of_another)
{
	struct nc_publication *forged;
	char name[200];

	start();
	snprintf(name, sizeof(name), "open/%0150d", 0);
	CU_ASSERT(!refusal(make(name, 1, NULL)));
	CU_ASSERT_EQUAL(refusal(make(nc_name_key(name).text, 1, NULL)), NC_REFUSAL_UNTRUSTED);
	CU_ASSERT_EQUAL(refusal(make(nc_name_key_of_last("open/g").text, 1, NULL)),
			NC_REFUSAL_UNTRUSTED);
	forged = make("ours/n", 1, NULL);
	strcpy(forged->full_name, "theirs/n");
	CU_ASSERT_EQUAL(refusal(sign(forged, &theirs)), NC_REFUSAL_UNTRUSTED);
}

TEST(a_version_outlasts_a_restart_but_not_its_signers_right)
{
	start();
	CU_ASSERT(nc_guard_admit(&guard, make("ours/n", 10, &ours)));
	CU_ASSERT(nc_guard_admit(&guard, make("ours/n", UINT64_MAX, &deputy)));
	CU_ASSERT(nc_guard_admit(&guard, make("open/n", 10, &theirs)));
	nc_version_log_close(&guard.versions);
	CU_ASSERT_EQUAL(refusal(make("ours/n", 11, &ours)), NC_REFUSAL_OUTDATED);
	CU_ASSERT(!refusal(make("ours/m", 1, &ours)) && !refusal(make("open/n", 1, NULL)));
	allow(&ours, &ours);
	CU_ASSERT(!refusal(make("ours/n", 10, &ours)));
	CU_ASSERT_EQUAL(refusal(make("ours/n", 9, &ours)), NC_REFUSAL_OUTDATED);
	CU_ASSERT_FALSE(nc_guard_still_allows(&guard, make("ours/n", UINT64_MAX, &deputy)));
	CU_ASSERT_EQUAL(log_lines, 0);
}

TEST(the_version_log_stays_small_and_survives_damage)
{
	const char *path = "store/" NC_VERSION_LOG_FILE;
	struct nc_version_log *versions = &guard.versions;
	FILE *file;

	start();
	nc_version_log_raise(versions, "first", &ours.key, 1);
	nc_version_log_raise(versions, "second", &ours.key, 2);
	nc_version_log_close(versions);
	REQUIRE((file = fopen(path, "r+e")));
	fputs("damage", file);
	fseek(file, 0, SEEK_END);
	fputs("cut short", file);
	fclose(file);
	CU_ASSERT_EQUAL(nc_version_log_find(versions, "first", &ours.key), 0);
	CU_ASSERT_EQUAL(log_lines, 1);
	for (uint64_t version = 1; version <= 10000; version++)
		nc_version_log_raise(versions, "third", &ours.key, version);
	nc_version_log_close(versions);
	CU_ASSERT(scratch_stat(path).st_size < 48 * 4200L);
	CU_ASSERT_EQUAL(nc_version_log_find(versions, "second", &ours.key), 2);
	CU_ASSERT_EQUAL(nc_version_log_find(versions, "third", &ours.key), 10000);
	CU_ASSERT_EQUAL(nc_version_log_find(versions, "third", &theirs.key), 0);
	CU_ASSERT_EQUAL(log_lines, 1);

	nc_version_log_close(versions);
	versions->folder = "publishers";
	FAILS(nc_version_log_open(versions, &error), ENOTDIR, "publishers/.versions");
}
