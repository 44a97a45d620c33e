/* Outputs onto file systems that fold names, each by one rule alone. */
#include "files/sink/output.h"
#include "unit/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The file system reads each @from as @to; if @trailing, only at the end of a name. */
struct rule {
	const char *from, *to;
	bool trailing;
	const char *first, *second; /* two names that it makes one, in a listing's order */
};

static const struct rule rules[] = {
	{ "X", "x", false, "aX", "ax" },
	{ "e\xcc\x81", "\xc3\xa9", false, "cafe\xcc\x81", "caf\xc3\xa9" },
	{ ".", "", true, "a", "a." },
	{ " ", "", true, "a", "a " },
	{ ":", "_", false, "a:b", "a_b" },
	{ "\xfe", "\xff", false, "a\xfe", "a\xff" },
};

static const struct rule *rule;
static struct nc_error error;

struct name {
	char text[512];
};

static struct name folded(const char *given)
{
	/* As on ext4, a rule for text leaves a name alone that is not UTF-8. */
	bool applies = rule && !strpbrk(given, "\xfe\xff") == !strpbrk(rule->from, "\xfe\xff");
	struct name name = {};

	for (char *to = name.text; *given;) {
		size_t bytes = applies ? strlen(rule->from) : 0;

		if (applies && !strncmp(given, rule->from, bytes) &&
		    !(rule->trailing && given[bytes])) {
			to = stpcpy(to, rule->to);
			given += bytes;
		} else {
			*to++ = *given++;
		}
	}
	return name;
}

/* These stand in for the C library's. */
int openat(int dir_fd, const char *name, int flags, ...)
{
	va_list args;
	mode_t mode;

	va_start(args, flags);
	mode = flags & O_CREAT ? va_arg(args, mode_t) : 0;
	va_end(args);
	return syscall(SYS_openat, dir_fd, folded(name).text, flags, mode);
}

int fstatat(int dir_fd, const char *name, struct stat *status, int flags)
{
	return syscall(SYS_newfstatat, dir_fd, folded(name).text, status, flags);
}

int mkdirat(int dir_fd, const char *name, mode_t mode)
{
	return syscall(SYS_mkdirat, dir_fd, folded(name).text, mode);
}

int unlinkat(int dir_fd, const char *name, int flags)
{
	/* Without its dot, "." would be no name. */
	return syscall(SYS_unlinkat, dir_fd,
		       strspn(name, ".") == strlen(name) ? name : folded(name).text, flags);
}

static uint32_t add(struct nc_builder *listing, uint32_t parent, const char *name, uint8_t kind)
{
	struct nc_entry entry = { name, "target", .parent = parent, .mode = 0700, .kind = kind };
	int index = nc_builder_add(listing, &entry, &error);

	REQUIRE(index >= 0);
	return index;
}

/* Has the two names at the top or in "d", with other entries before and between them. */
static int deliver(const struct rule *names, bool nested, uint8_t first_kind, uint8_t second_kind)
{
	struct nc_monitor monitor = {};
	struct nc_builder listing = {};
	uint32_t first, parent = nested ? add(&listing, NC_NO_PARENT, "d", NC_ENTRY_DIRECTORY)
					: NC_NO_PARENT;
	struct nc_output *output;
	int err;

	add(&listing, add(&listing, parent, "0", NC_ENTRY_DIRECTORY), names->second, NC_ENTRY_FILE);
	first = add(&listing, parent, names->first, first_kind);
	if (first_kind == NC_ENTRY_DIRECTORY)
		add(&listing, first, "inner", NC_ENTRY_FILE);
	add(&listing, parent, names->second, second_kind);
	REQUIRE(nc_output_open(&output, "out", false, &monitor, &error) == 0);
	err = nc_output_begin(output, &listing.manifest, &error)
		      ?: nc_output_finish(output, &error);
	nc_output_close(output);
	nc_manifest_free(&listing.manifest);
	return err;
}

static void assert_refused(const struct rule *names, bool nested, uint8_t first_kind,
			   uint8_t second_kind)
{
	char text[128];
	int err;

	scratch_enter();
	rule = names;
	err = deliver(names, nested, first_kind, second_kind);
	rule = NULL;
	snprintf(text, sizeof(text), "'%s' and '%s' are one name to the file system in %s;",
		 names->first, names->second, nested ? "out/d" : "out");
	FAILS(err, EEXIST, text);
	CU_ASSERT(scratch_count(nested ? "out/d" : "out") == 0);
}

TEST(each_rule_is_found_at_any_level)
{
	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		assert_refused(&rules[i], false, NC_ENTRY_FILE, NC_ENTRY_FILE);
		assert_refused(&rules[i], true, NC_ENTRY_FILE, NC_ENTRY_FILE);
	}
}

TEST(entries_of_any_two_kinds_clash)
{
	for (int first = NC_ENTRY_FILE; first <= NC_ENTRY_SYMLINK; first++)
		for (int second = NC_ENTRY_FILE; second <= NC_ENTRY_SYMLINK; second++)
			assert_refused(rules, true, first, second);
}

TEST(names_that_only_another_rule_would_fold_arrive)
{
	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		int err;

		scratch_enter();
		rule = &rules[(i + 1) % ARRAY_SIZE(rules)];
		err = deliver(&rules[i], true, NC_ENTRY_DIRECTORY, NC_ENTRY_DIRECTORY);
		rule = NULL;
		CU_ASSERT(!err && scratch_count("out") == 1 && scratch_count("out/d") == 3);
	}
}
