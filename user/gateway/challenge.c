#include "gateway/challenge.h"

#include <jansson.h>
#include <string.h>

#define MOST_TOKEN_BYTES 16384

static bool is_word(const char *text, size_t length, const char *word)
{
	return length == strlen(word) && !strncasecmp(text, word, length);
}

/* Copies a bare or quoted value if @out has room for it, or else empties that. Returns its end. */
static const char *take_value(const char *text, char *out, size_t room)
{
	bool quoted = *text == '"';
	size_t length = 0;

	for (text += quoted; *text && !strchr(quoted ? "\"" : ", \t", *text); text++, length++) {
		text += quoted && text[0] == '\\' && text[1];
		if (length < room)
			out[length] = *text;
	}
	if (room)
		out[length < room ? length : 0] = '\0';
	return text + (quoted && *text);
}

void nc_challenge_read(struct nc_challenge *challenge, const char *header)
{
	bool in_bearer = false;

	while (*(header += strspn(header, ", \t"))) {
		const char *word = header;
		size_t length = strcspn(word, "=, \t");

		header += length + strspn(word + length, " \t");
		if (*header != '=') {
			in_bearer = is_word(word, length, "Bearer");
			challenge->bearer |= in_bearer;
			challenge->basic |= is_word(word, length, "Basic");
			continue;
		}
		header += 1 + strspn(header + 1, " \t");
		if (in_bearer && is_word(word, length, "realm"))
			header = take_value(header, challenge->realm, sizeof(challenge->realm));
		else if (in_bearer && is_word(word, length, "service"))
			header = take_value(header, challenge->service, sizeof(challenge->service));
		else
			header = take_value(header, NULL, 0);
	}
}

static bool fits_a_header(const char *token)
{
	size_t length = 0;

	while (token && token[length] > ' ' && token[length] < 0x7f)
		length++;
	return length && length <= MOST_TOKEN_BYTES && !token[length];
}

char *nc_token_read(const char *json, size_t bytes)
{
	json_t *answer = json_loadb(json, bytes, 0, NULL);
	const char *token = json_string_value(json_object_get(answer, "token"));
	char *copy;

	if (!token || !*token)
		token = json_string_value(json_object_get(answer, "access_token"));
	copy = token && fits_a_header(token) ? strdup(token) : NULL;
	json_decref(answer);
	return copy;
}
