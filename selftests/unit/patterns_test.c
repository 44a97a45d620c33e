/* Holds --exclude to rsync itself. PATTERNS sets how many random ones are tried besides. */
#include "format/patterns.h"
#include "unit/mirror.h"

#include <errno.h>
#include <stdlib.h>
#include <stdio.h>

/* Each row is one command's patterns. */
static const char *const cases[][3] = {
	{ "a" },
	{ "a/" },
	{ "/t/a" },
	{ "/a" },
	{ "b/a" },
	{ "t/b" },
	{ "*.c" },
	{ "/t/*.c" },
	{ "b/*" },
	{ "b/**" },
	{ "b/***" },
	{ "**/a" },
	{ "**/t/b" },
	{ "/**/a" },
	{ "b/**/a" },
	{ "/t/*/a" },
	{ "a**c" },
	{ "?", "!", "b" },
	{ "+ t", "?" },
	{ "[ab].c" },
	{ "[!a].c" },
	{ "[^a-b]*.c" },
	{ "[[:upper:]]*" },
	{ "[[:nope:]]*" },
	{ "[]]" },
	{ "[a-]" },
	{ "[" },
	{ "x\\y" },
	{ "x\\\\?" },
	{ "\\*" },
	{ "a\\" },
	{ "b?a" },
	{ "b[/]a" },
	{ "- a" },
	{ "+ */", "+ *.c", "*" },
	{ "+ /t/b/***", "/t/*" },
	{ "" },
	{ "/" },
	{ "two words" },
	{ "#x" },
	{ "link/" },
	{ "caf??" },
	{ "b/*/" },
	{ "b//" },
	{ "./a" },
};

static void make_tree(void)
{
	mirror_start();
	mirror_shell(
		"cd t; mkdir -p a/b b/b/a ab/t/b; ln -s b link; for d in . a a/b b b/b/a ab/t/b;"
		"do (cd $d; touch a.c b.c B.c c.c ac); done; touch b/a a/b/a ']' - '[' 'x\\y' '*'"
		" 'two words' '#x' 'caf\xc3\xa9' 'a\\'");
}

static int list(const char *const *patterns, size_t count, struct nc_source **source)
{
	static struct nc_monitor monitor;

	mirror.sender.excludes = patterns;
	mirror.sender.exclude_count = count;
	return nc_source_open_with(source, (const char *[]){ "t" }, 1, false, &mirror.sender,
				   &monitor, &mirror.error);
}

static void compare_with_rsync(const char *const patterns[3])
{
	FILE *listed = fopen("listed", "we");
	struct nc_source *source;
	size_t count = 0;
	int err;

	for (size_t i = 0; i < 3; i++) {
		setenv((char[]){ 'P', '1' + i, '\0' }, patterns[i] ?: "", 1);
		count += !!patterns[i];
	}
	err = list(patterns, count, &source);
	REQUIRE(listed && (!err || strstr(mirror.error.text, "leaves out every path")));
	for (uint32_t i = 0; !err && i < nc_source_manifest(source)->count; i++) {
		const struct nc_manifest *manifest = nc_source_manifest(source);
		char *path = nc_manifest_path(manifest, &manifest->entries[i]);

		fprintf(listed, "%s\n", path);
		free(path);
	}
	fclose(listed);
	nc_source_close(source);
	if (mirror_holds(
		    "export LC_ALL=C; rsync -rln8 --out-format=%f --exclude=\"$P1\""
		    " --exclude=\"$P2\" --exclude=\"$P3\" t out/ >said;"
		    "sort -o listed listed; sed '/^created dir/d' said | sort | diff - listed"))
		return;
	printf("#   the first pattern is '%s'\n", patterns[0]);
	CU_FAIL("rsync lists other names");
}

TEST(patterns_exclude_what_rsync_does)
{
	make_tree();
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		compare_with_rsync(cases[i]);
}

TEST(random_patterns_do_too)
{
	static const char *const parts[] = { "a", "b",	"t",	"/",	"/",  "*", "**", "***",
					     "?", ".c", "[ab]", "[!b]", "\\", "[", "]",	 "-" };
	unsigned int seed = 1;

	make_tree();
	for (long left = strtol(getenv("PATTERNS") ?: "15", NULL, 10); left > 0; left--) {
		char pattern[64] = "", *end = pattern;

		for (int count = 1 + rand_r(&seed) % 5; count; count--)
			end = stpcpy(end,
				     parts[rand_r(&seed) % (ARRAY_SIZE(parts) - 4 * (left & 1))]);
		compare_with_rsync((const char *[3]){ pattern });
	}
}

/* A matcher that backtracks would not finish this. */
TEST(a_pattern_of_many_stars_is_matched_and_a_longer_one_refused)
{
	char pattern[NC_MAX_PATTERN + 2] = "";
	struct nc_source *source;

	for (size_t i = 0; i < NC_MAX_PATTERN; i++)
		pattern[i] = "**a"[i % 3];
	CU_ASSERT(nc_pattern_matches(pattern, scratch_repeat('a', 341), false));
	pattern[NC_MAX_PATTERN - 1] = 'b';
	CU_ASSERT(!nc_pattern_matches(pattern, scratch_repeat('a', 4000), false));

	mirror_start();
	pattern[NC_MAX_PATTERN] = 'c';
	CU_ASSERT(scratch_failed(list((const char *[]){ pattern }, 1, &source), &mirror.error,
				 E2BIG, "more than 1023 bytes"));
}
