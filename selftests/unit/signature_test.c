/* Signatures, and the files that say whose count: a signer's, a trust file and `publishers`. */
#include "crypto/signature.h"

#include <errno.h>

#include "crypto/publishers.h"
#include "crypto/trust.h"
#include "unit/scratch.h"

static struct nc_error error;
static struct nc_signer alice, bob;
static struct nc_publishers publishers;
static struct nc_trust trust;

static const struct nc_statement statement = { NC_SIGNS_SEGMENT, "fleet/os", 7, "digest", 6 };

static void begin(void)
{
	scratch_enter();
	REQUIRE(!nc_signer_generate(&alice, &error) && !nc_signer_generate(&bob, &error));
}

/* Writes the file "f", with A and B standing for the public keys, and P for a private one. */
static const char *file_of(const char *pattern)
{
	char text[4096], *end = text;

	for (*end = '\0'; *pattern; pattern++) {
		if (*pattern == 'A' || *pattern == 'B')
			end = stpcpy(
				end,
				nc_public_key_format(*pattern == 'A' ? &alice.key : &bob.key).text);
		else if (*pattern == 'P')
			end = stpcpy(end, nc_key_format(NC_KEY_SIGNER, alice.secret).text);
		else
			end = stpcpy(end, (char[]){ *pattern, '\0' });
	}
	scratch_write("f", text);
	return "f";
}

static int load_publishers(const char *pattern)
{
	nc_publishers_free(&publishers);
	return nc_publishers_load(&publishers, file_of(pattern), &error);
}

static bool may(const struct nc_signer *signer, const char *name)
{
	return nc_publishers_allow(&publishers, name, signer ? &signer->key : NULL);
}

TEST(a_signature_holds_for_its_own_statement_and_signer_alone)
{
	struct nc_statement others[] = { statement, statement, statement, statement, statement };
	struct nc_signature signature, again;

	begin();
	REQUIRE(nc_sign(&alice, &statement, &signature) && nc_sign(&alice, &statement, &again));
	CU_ASSERT(nc_signature_verify(&signature, &statement));
	CU_ASSERT_EQUAL(memcmp(&signature, &again, sizeof(again)), 0);
	others[0].purpose = NC_SIGNS_PUBLICATION;
	others[1].name = "fleet/o";
	others[2].version++;
	others[3].subject = "digesT";
	others[4] = (struct nc_statement){ NC_SIGNS_SEGMENT, "fleet/osd", 7, "igest", 5 };
	for (size_t i = 0; i < ARRAY_SIZE(others); i++)
		CU_ASSERT_FALSE(nc_signature_verify(&signature, &others[i]));
	again.signer = bob.key;
	CU_ASSERT_FALSE(nc_signature_verify(&again, &statement));
	CU_ASSERT_FALSE(nc_signature_verify(&(struct nc_signature){}, &statement));
}

TEST(a_signers_file_has_one_private_key)
{
	struct nc_signer loaded;

	begin();
	CU_ASSERT_EQUAL(
		nc_signer_load(&loaded, file_of("\xef\xbb\xbf# release\r\n P \r\n"), &error), 0);
	CU_ASSERT(nc_public_key_equal(&loaded.key, &alice.key));
	FAILS(nc_signer_load(&loaded, file_of("A\n"), &error), EINVAL,
	      "f:1: this is a public key, not");
	FAILS(nc_signer_load(&loaded, file_of("P\n\nP\n"), &error), EINVAL,
	      "f:3: this is a second");
	FAILS(nc_signer_load(&loaded, file_of("P0\n"), &error), EINVAL,
	      "f:1: this is not a signer's");
	CU_ASSERT_PTR_NULL(
		strstr(error.text, nc_key_format(NC_KEY_SIGNER, alice.secret).text + 20));
	FAILS(nc_signer_load(&loaded, file_of("# none\n"), &error), EINVAL, "no key in it");
	FAILS(nc_signer_load(&loaded, "absent", &error), ENOENT, "absent");
}

TEST(a_trust_file_takes_only_its_signers_and_a_damaged_one_is_refused)
{
	struct nc_signature by_alice, by_bob;
	char text[128];

	begin();
	REQUIRE(nc_sign(&alice, &statement, &by_alice) && nc_sign(&bob, &statement, &by_bob));
	CU_ASSERT_EQUAL(nc_trust_load(&trust,
				      file_of("\xef\xbb\xbf"
					      "A # release\r\n\r\nA"),
				      &error),
			0);
	CU_ASSERT_EQUAL(trust.count, 1);
	CU_ASSERT_EQUAL(nc_trust_check(&trust, &by_alice, &statement, &error), 0);
	FAILS(nc_trust_check(&trust, &by_bob, &statement, &error), EPERM, "not in the trust file");
	FAILS(nc_trust_check(&trust, &(struct nc_signature){}, &statement, &error), EPERM,
	      "is not signed");
	by_bob.signer = alice.key;
	FAILS(nc_trust_check(&trust, &by_bob, &statement, &error), EBADMSG, "is bad");

	FAILS(nc_trust_load(&trust, file_of(""), &error), EINVAL, "no public key");
	FAILS(nc_trust_load(&trust, file_of("#A\n"), &error), EINVAL, "no public key");
	FAILS(nc_trust_load(&trust, file_of("A\nB B\n"), &error), EINVAL,
	      "f:2: this is not a public");
	FAILS(nc_trust_load(&trust, file_of("A\nP\n"), &error), EINVAL,
	      "f:2: this is a signer's private");
	snprintf(text, sizeof(text), "nearcast-public-1:%064d\n", 0);
	FAILS(nc_trust_load(&trust, file_of(text), &error), EINVAL, "f:1: this is a placeholder");
}

TEST(a_prefix_grants_the_names_that_start_with_it_and_no_others)
{
	begin();
	REQUIRE(!load_publishers(
		"\xef\xbb\xbf# teams\r\na/\tA\r\nb/* B # trailing\r\nsite one/  B\r\n"));
	CU_ASSERT(may(&alice, "a/os") && may(&alice, "a/") && may(&bob, "b/x/y") &&
		  may(&bob, "site one/x"));
	CU_ASSERT(!may(&alice, "a") && !may(&alice, "ab/os") && !may(&alice, "b/x") &&
		  !may(&alice, "x/a/"));
	CU_ASSERT(!may(&bob, "a/os") && !may(NULL, "a/os") && !may(NULL, "c") && !may(&alice, "c"));
	CU_ASSERT_FALSE(nc_publishers_admit_anyone(&publishers));
	REQUIRE(!load_publishers("* A\nb/ B\n"));
	CU_ASSERT(may(&alice, "b/x") && may(&alice, "c") && may(&bob, "b/x") && !may(&bob, "c"));
	nc_publishers_free(&publishers);
	CU_ASSERT(may(NULL, "c") && nc_publishers_admit_anyone(&publishers));
}

TEST(anyone_yields_to_a_key_with_as_long_a_prefix)
{
	begin();
	REQUIRE(!load_publishers("* anyone\na/ A\na/tmp/ anyone\nb/ anyone\nb/ B\n"));
	CU_ASSERT(may(NULL, "c") && may(&bob, "c") && may(NULL, "a/tmp/x") && may(&alice, "a/x"));
	CU_ASSERT(!may(NULL, "a/x") && !may(&bob, "a/x") && !may(NULL, "b/x"));
	CU_ASSERT(nc_publishers_admit_anyone(&publishers));
	nc_publishers_free(&publishers);
}

TEST(a_damaged_publishers_file_is_refused_with_its_line)
{
	char text[256];

	begin();
	FAILS(load_publishers(""), EINVAL, "names no publisher");
	FAILS(load_publishers("# a/ A\n\n"), EINVAL, "names no publisher");
	FAILS(load_publishers("a/ A\nB\n"), EINVAL, "f:2: expected `");
	FAILS(load_publishers("a/ A\nb/\n"), EINVAL, "f:2: expected `");
	FAILS(load_publishers("a/ A\r\nB b/\r\n"), EINVAL, "f:2: this is not a public key");
	FAILS(load_publishers("a/ Ab/ B\n"), EINVAL, "f:1: a line has one prefix");
	FAILS(load_publishers("a/*/os A\n"), EINVAL, "f:1: a line has one prefix");
	FAILS(load_publishers("a/ P\n"), EINVAL, "f:1: this is a signer's private key");
	FAILS(load_publishers("a/\xc2\xa0 A\n"), EINVAL, "f:1: there is a no-break space");
	FAILS(load_publishers("\"a/\" A\n"), EINVAL, "f:1: a prefix takes no quotes");
	snprintf(text, sizeof(text), "%s A\n", scratch_repeat('x', NC_MAX_PREFIX_BYTES + 1));
	FAILS(load_publishers(text), E2BIG, "f:1: a prefix has at most");
	CU_ASSERT_EQUAL(publishers.count, 0);
}
