#include "files/rules.h"
#include "format/patterns.h"

#include <errno.h>
#include <string.h>

int nc_rules_add(struct nc_extension_builder *builder, const char *const *patterns, size_t count,
		 struct nc_error *error)
{
	size_t start = builder->bytes;

	if (count > NC_MAX_RULES)
		return nc_fail(error, E2BIG, "there are more than %d patterns to exclude",
			       NC_MAX_RULES);
	for (size_t i = 0; i < count; i++) {
		const char *pattern = patterns[i];
		bool include = !strncmp(pattern, "+ ", 2);

		if (!strcmp(pattern, "!")) {
			builder->bytes = start;
			continue;
		}
		if (include || !strncmp(pattern, "- ", 2))
			pattern += 2;
		if (strlen(pattern) > NC_MAX_PATTERN)
			return nc_fail(error, E2BIG,
				       "the pattern '%.40s...' to exclude has more than %d bytes",
				       pattern, NC_MAX_PATTERN);
		if (*pattern && !nc_extensions_add_rule(builder, include, pattern))
			return nc_fail_errno(error, "cannot keep the patterns to exclude");
	}
	return 0;
}

bool nc_rules_exclude(struct nc_extensions extensions, const char *path, bool directory)
{
	for (const char *rule; (rule = nc_extensions_next_rule(&extensions));) {
		if (nc_pattern_matches(rule + 1, path, directory))
			return *rule == '-';
	}
	return false;
}
