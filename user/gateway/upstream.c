#include "gateway/upstream.h"

#include <curl/curl.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "gateway/credentials.h"

#define LOGINS		  64
#define MOST_ANSWER_BYTES (64 << 10) /* of a token service */

/* The Authorization that was last used for a repository. It serves until it is refused. */
static struct login {
	struct nc_repository repository;
	char *authorization;
} logins[LOGINS];
static size_t next_login;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct login *find_login(const struct nc_repository *repository)
{
	for (struct login *login = logins; login < logins + LOGINS; login++) {
		if (login->repository.registry == repository->registry &&
		    !strcmp(login->repository.name, repository->name))
			return login;
	}
	return NULL;
}

static char *recall(const struct nc_repository *repository)
{
	const struct login *login;
	char *copy;

	pthread_mutex_lock(&lock);
	login = find_login(repository);
	copy = login && login->authorization ? strdup(login->authorization) : NULL;
	pthread_mutex_unlock(&lock);
	return copy;
}

static void remember(const struct nc_repository *repository, const char *authorization)
{
	struct login *login;

	pthread_mutex_lock(&lock);
	login = find_login(repository) ?: &logins[next_login++ % LOGINS];
	free(login->authorization);
	*login = (struct login){ *repository, strdup(authorization) };
	pthread_mutex_unlock(&lock);
}

/* Frees @value. */
static char *with_scheme(const char *scheme, char *value)
{
	char *header;

	if (!value || asprintf(&header, "%s %s", scheme, value) < 0)
		header = NULL;
	free(value);
	return header;
}

static int judge(int err, const struct nc_http_answer *answer, struct nc_error *error)
{
	long status = err ? 0 : answer->status;

	if (err)
		return err == -ECANCELED ? -502 : -NC_STATUS_DOWN;
	if (status == 200 || status == 206)
		return 0;
	if (status == 404)
		return nc_fail(error, 404, "it has no such thing");
	if (status == 401 || status == 403)
		return nc_fail(error, 403, "it refuses the gateway with %ld; see --auth-file",
			       status);
	return nc_fail(error,
		       status >= 500 || status == 429 || status == 408 ? NC_STATUS_DOWN : 502,
		       "it answers %ld", status);
}

/* The scope is the gateway's own, so that no challenge gets it a token that can push. */
static char *token_url(const struct nc_repository *repository, const struct nc_challenge *challenge)
{
	char scope[sizeof(repository->name) + 32], service[sizeof(challenge->service) + 16];
	const unsigned int flags = CURLU_APPENDQUERY | CURLU_URLENCODE;
	CURLU *url = curl_url();
	char *text = NULL;

	snprintf(scope, sizeof(scope), "scope=repository:%s:pull", repository->name);
	snprintf(service, sizeof(service), "service=%s", challenge->service);
	if (url && !curl_url_set(url, CURLUPART_URL, challenge->realm, 0) &&
	    !curl_url_set(url, CURLUPART_QUERY, scope, flags) &&
	    (!*challenge->service || !curl_url_set(url, CURLUPART_QUERY, service, flags)))
		curl_url_get(url, CURLUPART_URL, &text, 0);
	curl_url_cleanup(url);
	return text;
}

static int ask_for_token(char **authorization, const struct nc_repository *repository,
			 const struct nc_challenge *challenge, const char *basic,
			 struct nc_error *error)
{
	struct nc_http_buffer body = { .most_bytes = MOST_ANSWER_BYTES };
	char *url = token_url(repository, challenge);
	struct nc_http_request request = {
		.url = url,
		.ca_file = repository->settings->ca_file,
		.authorization = basic,
		.silent_s = NC_UPSTREAM_SILENT_S,
		.take = nc_http_buffer_take,
		.context = &body,
	};
	struct nc_http_answer answer;
	struct nc_error cause;
	int err;

	if (!url || !nc_url_may_follow(repository->registry->url, url))
		err = nc_fail(&cause, 502, "it is not at an https URL");
	else
		err = judge(nc_http_ask(&request, &answer, &cause), &answer, &cause);
	*authorization = err ? NULL : with_scheme("Bearer", nc_token_read(body.data, body.bytes));
	if (!err && !*authorization)
		err = nc_fail(&cause, 502, "its answer has no token");
	curl_free(url);
	free(body.data);
	return err ? nc_fail(error, err == -404 ? 502 : -err, "its token service: %s", cause.text)
		   : 0;
}

/* The file is read each time, so that a changed password takes effect with no restart. */
static int log_in(char **authorization, const struct nc_repository *repository,
		  const struct nc_challenge *challenge, struct nc_error *error)
{
	const char *path = repository->settings->auth_file;
	char *basic = NULL;
	int err;

	*authorization = NULL;
	if (path && nc_credentials_read(&basic, path, repository->registry, error))
		return -502;
	basic = with_scheme("Basic", basic);
	if (!challenge->bearer) {
		*authorization = basic;
		return basic ? 0 : nc_fail(error, 403, "it wants a password; see --auth-file");
	}
	err = ask_for_token(authorization, repository, challenge, basic, error);
	free(basic);
	return err;
}

static int ask(const struct nc_repository *repository, struct nc_http_request request,
	       struct nc_http_answer *answer, struct nc_error *error)
{
	char *authorization = recall(repository);
	int err;

	request.authorization = authorization;
	err = nc_http_ask(&request, answer, error);
	free(authorization);
	if (err || answer->status != 401 || (!answer->challenge.basic && !answer->challenge.bearer))
		return judge(err, answer, error);
	err = log_in(&authorization, repository, &answer->challenge, error);
	if (!authorization)
		return err;
	remember(repository, authorization);
	request.authorization = authorization;
	err = nc_http_ask(&request, answer, error);
	free(authorization);
	return judge(err, answer, error);
}

int nc_upstream_ask(const struct nc_repository *repository, const char *kind, const char *reference,
		    struct nc_http_request request, struct nc_http_answer *answer,
		    struct nc_error *error)
{
	const struct nc_registry *registry = repository->registry;
	char url[sizeof(registry->url) + sizeof(repository->name) + NC_MOST_TAG_BYTES + 32];
	struct nc_error cause;
	int err;

	snprintf(url, sizeof(url), "%s/v2/%s/%s/%s", registry->url, repository->name, kind,
		 reference);
	request.url = url;
	request.ca_file = repository->settings->ca_file;
	err = ask(repository, request, answer, &cause);
	return err ? nc_fail(error, -err, "registry %s: %s", registry->host, cause.text) : 0;
}
