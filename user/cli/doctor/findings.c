#include "cli/doctor/findings.h"

#include "util/text.h"

static json_t *format_text(const char *format, va_list args)
{
	char text[2048], safe[4096];

	vsnprintf(text, sizeof(text), format, args);
	return json_string(nc_printable(safe, sizeof(safe), text));
}

void nc_found(struct nc_findings *findings, const char *check, enum nc_level level,
	      const char *format, ...)
{
	static const char *const levels[] = { "ok", "note", "warning", "problem" };
	va_list args;

	va_start(args, format);
	json_array_append_new(findings->list, json_pack("{s:s, s:s, s:o, s:n}", "check", check,
							"level", levels[level], "message",
							format_text(format, args), "fix"));
	va_end(args);
	findings->problems += level == NC_LEVEL_PROBLEM;
}

void nc_fix(struct nc_findings *findings, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	json_object_set_new(json_array_get(findings->list, json_array_size(findings->list) - 1),
			    "fix", format_text(format, args));
	va_end(args);
}

enum nc_level nc_level_for_start(const struct nc_findings *findings)
{
	return findings->is_node && !findings->running ? NC_LEVEL_PROBLEM : NC_LEVEL_NOTE;
}
