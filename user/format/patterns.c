#include "format/patterns.h"

#include <ctype.h>
#include <string.h>

/* The places in a pattern that the text so far can have led to. */
struct matcher {
	const char *pattern;
	size_t length;
	bool reached[NC_MAX_PATTERN + 1];
};

/* Returns 1 if @byte is in the class that has the @length bytes of @name; -1 if there is none. */
static int in_class(const char *name, size_t length, uint8_t byte)
{
	static const struct {
		const char *name;
		int (*test)(int);
	} classes[] = {
		{ "alnum", isalnum }, { "alpha", isalpha }, { "blank", isblank },
		{ "cntrl", iscntrl }, { "digit", isdigit }, { "graph", isgraph },
		{ "lower", islower }, { "print", isprint }, { "punct", ispunct },
		{ "space", isspace }, { "upper", isupper }, { "xdigit", isxdigit },
	};

	for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
		if (strlen(classes[i].name) == length && !memcmp(classes[i].name, name, length))
			return isascii(byte) && classes[i].test(byte);
	}
	return -1;
}

/* Takes one byte of the pattern, which a backslash may quote. Returns -1 at its end. */
static int take_literal(const char **at, const char *end)
{
	if (*at < end && **at == '\\')
		++*at;
	return *at < end ? (uint8_t) * (*at)++ : -1;
}

/* @at follows a '['. Returns what follows the set if @byte is in it. A malformed set is empty. */
static const char *pass_set(const char *at, const char *end, uint8_t byte)
{
	bool negated = at < end && (*at == '!' || *at == '^'), found = false;
	int low = -1; /* the last member, if a range may start with it */

	at += negated;
	for (const char *first = at; at < end && (*at != ']' || at == first);) {
		const char *close = at[0] == '[' && at[1] == ':' ? memchr(at, ']', end - at) : NULL;
		int member;

		if (close && close - at > 2 && close[-1] == ':') {
			member = in_class(at + 2, close - at - 3, byte);
			found |= member > 0;
			at = close + 1;
			low = -1;
		} else if (*at == '-' && low >= 0 && at + 1 < end && at[1] != ']') {
			at++;
			member = take_literal(&at, end);
			found |= low <= byte && byte <= member;
			low = -1;
		} else {
			low = member = take_literal(&at, end);
			found |= byte == member;
		}
		if (member < 0)
			return NULL;
	}
	return at < end && found != negated && byte != '/' ? at + 1 : NULL;
}

/* Marks a place, and the one after any stars there, as stars may match nothing. */
static void reach(struct matcher *matcher, const char *at)
{
	matcher->reached[at - matcher->pattern] = true;
	matcher->reached[at + strspn(at, "*") - matcher->pattern] = true;
}

/* No step leads backwards, so going from the end needs no second set of places. */
static void step(struct matcher *matcher, uint8_t byte)
{
	const char *end = matcher->pattern + matcher->length;

	matcher->reached[matcher->length] = false;
	for (size_t place = matcher->length; place--;) {
		const char *at = matcher->pattern + place;

		if (!matcher->reached[place])
			continue;
		matcher->reached[place] = false;
		if (*at == '*')
			at = byte != '/' || at[1] == '*' ? at : NULL;
		else if (*at == '?')
			at = byte != '/' ? at + 1 : NULL;
		else if (*at == '[')
			at = pass_set(at + 1, end, byte);
		else if (take_literal(&at, end) != byte)
			at = NULL;
		if (at)
			reach(matcher, at);
	}
}

static bool matches_wildcards(const char *pattern, size_t length, bool anchored, const char *path,
			      bool directory)
{
	struct matcher matcher;
	const char *last_slash = strrchr(path, '/');

	matcher.pattern = pattern;
	matcher.length = length;
	memset(matcher.reached, 0, length + 1);
	if (last_slash && !anchored && !memchr(pattern, '/', length) && !strstr(pattern, "**"))
		path = last_slash + 1;

	reach(&matcher, pattern);
	/* Two stars and a slash at the start also stand for no directory at all. */
	if (!anchored && !strncmp(pattern, "**", 2))
		step(&matcher, '/');
	for (; *path; path++) {
		step(&matcher, *path);
		if (*path == '/' && !anchored)
			reach(&matcher, pattern);
	}
	/* A slash and three stars at the end stand for the directory itself too. */
	if (directory && length >= 3 && !memcmp(pattern + length - 3, "***", 3))
		step(&matcher, '/');
	return matcher.reached[length];
}

bool nc_pattern_matches(const char *pattern, const char *path, bool directory)
{
	size_t length = strlen(pattern), path_length = strlen(path);
	bool anchored = *pattern == '/';
	const char *tail;

	if (length > 1 && pattern[length - 1] == '/') {
		if (!directory)
			return false;
		length--;
	}
	pattern += anchored;
	length -= anchored;
	if (strpbrk(pattern, "*?["))
		return matches_wildcards(pattern, length, anchored, path, directory);

	/* Without wildcards, a backslash is an ordinary byte. */
	if (length > path_length)
		return false;
	tail = path + path_length - length;
	return !memcmp(tail, pattern, length) && (tail == path || (!anchored && tail[-1] == '/'));
}
