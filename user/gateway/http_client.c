#include "gateway/http_client.h"

#include <curl/curl.h>
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "util/grow.h"

#define IDLE_HANDLES   16
#define MOST_REDIRECTS 5
#define CONNECT_S      10L
#define BUFFER_BYTES   (256L << 10)
#define IGNORED_BYTES  (64 << 10) /* of an error's body, read so that the connection lasts */
#define HEADER_BYTES   8192

/* One request of a chain of redirects. */
struct hop {
	const struct nc_http_request *request;
	struct nc_http_answer *answer;
	CURL *curl;
	uint64_t offset, ignored_bytes;
	bool has_range, enough, refused;
};

/* Each handle keeps its connections open. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static CURL *idle[IDLE_HANDLES];
static size_t idle_count;

static CURL *take_handle(void)
{
	CURL *curl;

	pthread_mutex_lock(&lock);
	curl = idle_count ? idle[--idle_count] : NULL;
	pthread_mutex_unlock(&lock);
	return curl ?: curl_easy_init();
}

static void return_handle(CURL *curl)
{
	bool kept;

	pthread_mutex_lock(&lock);
	kept = idle_count < IDLE_HANDLES;
	if (kept)
		idle[idle_count++] = curl;
	pthread_mutex_unlock(&lock);
	if (!kept)
		curl_easy_cleanup(curl);
}

static bool is_plain_text(const char *text)
{
	while (*text >= ' ' && *text < 0x7f)
		text++;
	return !*text;
}

static void read_header(struct hop *hop, const char *name, const char *value)
{
	struct nc_http_answer *answer = hop->answer;

	if (!strcasecmp(name, "WWW-Authenticate")) {
		nc_challenge_read(&answer->challenge, value);
	} else if (!strcasecmp(name, "Docker-Content-Digest")) {
		nc_oci_digest_parse(&answer->digest, value);
	} else if (!strcasecmp(name, "Content-Type")) {
		if (strlen(value) < sizeof(answer->type) && is_plain_text(value))
			memcpy(answer->type, value, strlen(value) + 1);
	} else if (!strcasecmp(name, "Content-Range") && !strncasecmp(value, "bytes ", 6)) {
		hop->has_range = strtoull(value + 6, NULL, 10) == hop->request->offset;
	}
}

static size_t on_header(char *data, size_t size UNUSED, size_t bytes, void *context)
{
	char line[HEADER_BYTES], *colon;
	size_t length = bytes;

	while (length && strchr("\r\n\t ", data[length - 1]))
		length--;
	if (length >= sizeof(line))
		return bytes;
	memcpy(line, data, length);
	line[length] = '\0';
	colon = strchr(line, ':');
	if (colon) {
		*colon++ = '\0';
		read_header(context, line, colon + strspn(colon, " \t"));
	}
	return bytes;
}

static size_t on_body(char *data, size_t size UNUSED, size_t bytes, void *context)
{
	struct hop *hop = context;
	const struct nc_http_request *request = hop->request;
	long status = 0;

	curl_easy_getinfo(hop->curl, CURLINFO_RESPONSE_CODE, &status);
	if (!request->take || (status != 200 && (status != 206 || !hop->has_range))) {
		hop->ignored_bytes += bytes;
		hop->enough = hop->ignored_bytes > IGNORED_BYTES;
		return hop->enough ? 0 : bytes;
	}
	hop->refused = !request->take(
		request->context, (status == 206 ? request->offset : 0) + hop->offset, data, bytes);
	hop->offset += bytes;
	return hop->refused ? 0 : bytes;
}

static bool add_header(struct curl_slist **headers, const char *name, const char *value)
{
	struct curl_slist *longer = NULL;
	char *line;

	if (!value)
		return true;
	if (asprintf(&line, "%s: %s", name, value) >= 0) {
		longer = curl_slist_append(*headers, line);
		free(line);
	}
	*headers = longer ?: *headers;
	return longer;
}

static void configure(struct hop *hop, const char *url, struct curl_slist *headers, char *problem)
{
	const struct nc_http_request *request = hop->request;
	CURL *curl = hop->curl;
	char range[32];

	curl_easy_setopt(curl, CURLOPT_URL, url);
	curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
	curl_easy_setopt(curl, CURLOPT_NOBODY, (long)request->head);
	curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
	curl_easy_setopt(curl, CURLOPT_USERAGENT, "nearcast-gateway/" NC_VERSION);
	curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, problem);
	curl_easy_setopt(curl, CURLOPT_BUFFERSIZE, BUFFER_BYTES);
	curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, CONNECT_S);
	curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
	curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, (long)request->silent_s);
	curl_easy_setopt(curl, CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
	curl_easy_setopt(curl, CURLOPT_HEADERFUNCTION, on_header);
	curl_easy_setopt(curl, CURLOPT_HEADERDATA, hop);
	curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, on_body);
	curl_easy_setopt(curl, CURLOPT_WRITEDATA, hop);
	if (request->ca_file) {
		curl_easy_setopt(curl, CURLOPT_CAINFO, request->ca_file);
		curl_easy_setopt(curl, CURLOPT_CAPATH, NULL);
	}
	if (request->offset) {
		snprintf(range, sizeof(range), "%" PRIu64 "-", request->offset);
		curl_easy_setopt(curl, CURLOPT_RANGE, range);
	}
}

static bool same_part(CURLU *a, CURLU *b, CURLUPart part)
{
	char *first = NULL, *second = NULL;
	bool same = !curl_url_get(a, part, &first, CURLU_DEFAULT_PORT) &&
		    !curl_url_get(b, part, &second, CURLU_DEFAULT_PORT) &&
		    !strcasecmp(first, second);

	curl_free(first);
	curl_free(second);
	return same;
}

static bool same_origin(const char *first, const char *second)
{
	CURLU *a = curl_url(), *b = curl_url();
	bool same = a && b && !curl_url_set(a, CURLUPART_URL, first, 0) &&
		    !curl_url_set(b, CURLUPART_URL, second, 0) &&
		    same_part(a, b, CURLUPART_SCHEME) && same_part(a, b, CURLUPART_HOST) &&
		    same_part(a, b, CURLUPART_PORT);

	curl_url_cleanup(a);
	curl_url_cleanup(b);
	return same;
}

/* Sets *@next if the answer is a redirect. */
static int ask_once(struct hop *hop, const char *url, char **next, struct nc_error *error)
{
	const struct nc_http_request *request = hop->request;
	bool own = same_origin(url, request->url);
	char problem[CURL_ERROR_SIZE] = "", *location = NULL;
	struct curl_slist *headers = NULL;
	CURLcode code = CURLE_OUT_OF_MEMORY;
	curl_off_t length = -1;

	memset(hop->answer, 0, sizeof(*hop->answer));
	if (add_header(&headers, "Accept", request->accept) &&
	    add_header(&headers, "Authorization", own ? request->authorization : NULL)) {
		configure(hop, url, headers, problem);
		code = curl_easy_perform(hop->curl);
	}
	curl_easy_getinfo(hop->curl, CURLINFO_RESPONSE_CODE, &hop->answer->status);
	curl_easy_getinfo(hop->curl, CURLINFO_CONTENT_LENGTH_DOWNLOAD_T, &length);
	curl_easy_getinfo(hop->curl, CURLINFO_REDIRECT_URL, &location);
	hop->answer->length = length;
	*next = !code && location ? strdup(location) : NULL;
	curl_easy_reset(hop->curl);
	curl_slist_free_all(headers);
	if (!own)
		hop->answer->challenge = (struct nc_challenge){};
	if (hop->refused)
		return nc_fail(error, ECANCELED, "its answer is too large");
	if (code && !hop->enough)
		return nc_fail(error, EIO, "%s", *problem ? problem : curl_easy_strerror(code));
	return 0;
}

int nc_http_ask(const struct nc_http_request *request, struct nc_http_answer *answer,
		struct nc_error *error)
{
	char *url = strdup(request->url);
	CURL *curl = take_handle();
	int err = url && curl ? 0 : nc_fail(error, EIO, "no memory for a request");

	for (int redirects = 0; !err && url; redirects++) {
		struct hop hop = { .request = request, .answer = answer, .curl = curl };
		char *next;

		err = ask_once(&hop, url, &next, error);
		if (next && redirects == MOST_REDIRECTS)
			err = nc_fail(error, EIO, "it redirects over %d times", MOST_REDIRECTS);
		else if (next && !nc_url_may_follow(url, next))
			err = nc_fail(error, EIO, "it redirects to a URL that is not https");
		free(url);
		url = next;
	}
	free(url);
	if (curl)
		return_handle(curl);
	return err;
}

bool nc_http_buffer_take(void *context, uint64_t offset UNUSED, const void *data, size_t bytes)
{
	struct nc_http_buffer *buffer = context;
	char *grown = buffer->bytes + bytes > buffer->most_bytes
			      ? NULL
			      : nc_grow(buffer->data, &buffer->room, buffer->bytes + bytes + 1, 1);

	if (!grown)
		return false;
	memcpy(grown + buffer->bytes, data, bytes);
	buffer->data = grown;
	buffer->bytes += bytes;
	return true;
}
