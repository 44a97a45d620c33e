/*
 * The gateway: whole connections to its HTTP server, with one published file behind it and no
 * registry; and each of its parsers alone.
 */
#include "fuzz/fuzz.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "gateway/challenge.h"
#include "gateway/credentials.h"
#include "gateway/request.h"
#include "gateway/server.h"
#include "transport/call.h"

#define ROOT "0123456789abcdef0123456789abcdef0123456789abcdef0123456789abcdef"

static const char content[] = "the bytes of the one file";

static bool climbs(const char *path)
{
	size_t length = strlen(path);

	return !strcmp(path, "..") || !strncmp(path, "../", 3) || strstr(path, "/../") ||
	       (length > 2 && !strcmp(path + length - 3, "/.."));
}

/* These two take the place of the library's, which would ask a node. */
struct nearcast_result *nearcast_list_files(const struct nearcast_options *options)
{
	struct nc_call *call = calloc(1, sizeof(*call));
	struct nearcast_entry entry = {
		.path = "f", .kind = NEARCAST_FILE, .bytes = strlen(content), .root = ROOT
	};

	MUST(call && *options->only != '/' && !climbs(options->only));
	options->on_entry(options->context, &entry);
	call->result.status = NEARCAST_FAILED;
	call->result.reason = NEARCAST_NOT_FOUND;
	call->result.error = options->only;
	return &call->result;
}

struct nearcast_result *nearcast_get(const struct nearcast_options *options)
{
	struct nc_call *call = calloc(1, sizeof(*call));

	MUST(call && options->range_offset >= 0 && options->range_bytes <= strlen(content) &&
	     options->range_offset + options->range_bytes <= strlen(content));
	options->on_data(options->context, content + options->range_offset, options->range_bytes);
	return &call->result;
}

static bool accepts_connection(const struct fuzz_input *input)
{
	static const struct nc_gateway_settings settings;
	static struct nc_http_server server;
	const struct fuzz_piece *sent = &input->pieces[0];
	char answer[64] = "", rest[4096];
	struct nc_error error;
	int ends[2];

	if (nc_request_line_check((const char *)sent->data, sent->bytes))
		return false;
	MUST(server.daemon || !nc_http_server_open(&server, &settings, &error));
	MUST(!socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends));
	MUST(write(ends[0], sent->data, sent->bytes) == (ssize_t)sent->bytes);
	shutdown(ends[0], SHUT_WR);
	nc_http_server_take(&server, ends[1]);
	recv(ends[0], answer, sizeof(answer) - 1, MSG_WAITALL);
	while (recv(ends[0], rest, sizeof(rest), 0) > 0)
		;
	close(ends[0]);
	MUST(!*answer || (!strncmp(answer, "HTTP/1.", 7) && strchr("1234", answer[9])));
	return answer[9] == '2' || answer[9] == '3';
}

static void seed_one(const char *text)
{
	seed_add_text(text);
	seed_end();
}

static void seed_connections(void)
{
	seed_one("GET /files/n/-/f HTTP/1.1\r\nHost: a\r\nRange: bytes=2-9\r\nIf-Range: \"" ROOT
		 "\"\r\n\r\nHEAD /files/n/-/%66 HTTP/1.1\r\nIf-Match: *\r\n\r\n");
	seed_one("GET /files/n/-/f HTTP/1.0\r\nIf-None-Match: W/\"" ROOT "\"\r\n\r\n");
	seed_one(
		"GET /v2/ HTTP/1.1\r\nContent-Length: 0\r\n\r\nGET /v2/a/blobs/sha256:" ROOT
		"?ns=b HTTP/1.1\r\n\r\nPUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n");
}

static bool accepts_target(const struct fuzz_input *input)
{
	struct nc_target target;
	struct nc_error error;
	int err = nc_target_parse(&target, fuzz_text(&input->pieces[0]), &error);

	MUST(!err || (err <= -400 && err > -500));
	if (err)
		return false;
	MUST(!climbs(target.name) && !climbs(target.path) && !climbs(target.repository));
	/* These go into the registry's URL as they are. */
	MUST(!strpbrk(target.tag, "/?#%@ ") && !strpbrk(target.digest.text, "/?#%@ "));
	MUST(!nc_is_repository(target.repository) || !strpbrk(target.repository, "?#%@: "));
	return true;
}

static void seed_targets(void)
{
	seed_one("http://a/files/b/c/-/d%20e/f?g");
	seed_one("/v2/a.example/b/manifests/v1?ns=c%3A1&d");
	seed_one("/v2/a/blobs/sha256:" ROOT);
}

static const char *header_or_none(const struct fuzz_piece *piece)
{
	return piece->bytes ? fuzz_text(piece) : NULL;
}

static bool accepts_conditions(const struct fuzz_input *input)
{
	const struct fuzz_piece *pieces = input->pieces;
	uint64_t size = strtoull(fuzz_text(&pieces[0]), NULL, 10);
	struct nc_conditions conditions = { header_or_none(&pieces[1]), header_or_none(&pieces[2]),
					    header_or_none(&pieces[3]),
					    header_or_none(&pieces[4]) };
	struct nc_byte_answer selection = nc_select_bytes(&conditions, "\"e\"", size);

	MUST(selection.offset <= size && selection.bytes <= size - selection.offset);
	MUST(selection.status == 200 ? selection.bytes == size
				     : (selection.status == 206) == (selection.bytes > 0));
	return selection.status == 206;
}

static void seed_conditions(void)
{
	seed_add_text("100");
	seed_add_text("bytes=10-20");
	seed_add_text("\"e\"");
	seed_add_text("\"d\", \"e\"");
	seed_one("W/\"f\"");
}

static bool accepts_login(const struct fuzz_input *input)
{
	static const struct nc_registry registry = { "docker.io", "https://a.example" };
	const struct fuzz_piece *pieces = input->pieces;
	char *token = nc_token_read((const char *)pieces[1].data, pieces[1].bytes), *basic;
	struct nc_challenge challenge = {};
	struct nc_error error;
	bool accepted;

	nc_challenge_read(&challenge, fuzz_text(&pieces[0]));
	nc_credentials_read(&basic, fuzz_file("auth.json", &pieces[2]), &registry, &error);
	MUST(strnlen(challenge.realm, sizeof(challenge.realm)) < sizeof(challenge.realm));
	MUST((!token || !strpbrk(token, "\r\n")) && (!basic || !strpbrk(basic, "\r\n")));
	accepted = challenge.bearer && token && basic;
	free(token);
	free(basic);
	return accepted;
}

static void seed_logins(void)
{
	seed_add_text("Basic realm=a, Bearer realm=\"https://b\\\"\",service=\"c\"");
	seed_add_text("{\"token\": \"a\", \"access_token\": \"b\"}");
	seed_one("{\"auths\": {\"docker.io\": {\"auth\": \"YTpi\"},"
		 " \"https://a.example/\": {\"username\": \"a\", \"password\": \"b\"}}}");
}

const struct fuzz_parser fuzz_parsers[] = {
	{ accepts_connection, seed_connections },
	{ accepts_target, seed_targets },
	{ accepts_conditions, seed_conditions },
	{ accepts_login, seed_logins },
	{},
};
