/* `nearcast gateway`: checks its settings and files, and serves until it is told to stop. */
#include <curl/curl.h>
#include <errno.h>
#include <malloc.h>
#include <openssl/pem.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "gateway/credentials.h"
#include "gateway/listener.h"
#include "gateway/log.h"
#include "gateway/spool.h"

#define MALLOC_ARENAS 4

static int check_keys(const struct nc_gateway_settings *settings, struct nc_error *error)
{
	struct nearcast_options options = nc_gateway_options(settings, settings->prefix);
	struct nearcast_result *result;
	int status;

	options.trust_file = settings->trust_file;
	options.sign_file = settings->sign_file;
	result = nearcast_check(&options);
	status = result ? result->status : NEARCAST_FAILED;
	nc_fail(error, EINVAL, "%s", nc_result_error(result));
	nearcast_result_free(result);
	return status;
}

static int check_certificates(const char *path, struct nc_error *error)
{
	FILE *file = fopen(path, "re");
	X509 *certificate;

	if (!file)
		return nc_fail_errno(error, "cannot read the CA file %s", path);
	certificate = PEM_read_X509_AUX(file, NULL, NULL, "");
	fclose(file);
	if (!certificate)
		return nc_fail(error, EINVAL, "the CA file %s has no certificate in PEM", path);
	X509_free(certificate);
	return 0;
}

static int check_password(const char *path, const struct nc_registry *registry,
			  struct nc_error *error)
{
	char *basic;
	int err = nc_credentials_read(&basic, path, registry, error);

	if (!err && !basic)
		nc_gateway_log("%s has no entry for %s, which is asked without a password", path,
			       registry->host);
	else if (!err && !nc_url_is_secure(registry->url))
		nc_gateway_log("the password for %s travels unencrypted, as its URL is not https",
			       registry->host);
	free(basic);
	return err;
}

static int check_mirror(const struct nc_gateway_settings *settings, struct nc_error *error)
{
	int err = settings->ca_file ? check_certificates(settings->ca_file, error) : 0;

	for (size_t i = 0; !err && settings->auth_file && i < settings->registry_count; i++)
		err = check_password(settings->auth_file, &settings->registries[i], error);
	return err ?: settings->registry_count ? nc_spool_check(settings, error) : 0;
}

static void prepare_process(void)
{
	struct rlimit files;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	if (!getrlimit(RLIMIT_NOFILE, &files)) {
		files.rlim_cur = files.rlim_max;
		setrlimit(RLIMIT_NOFILE, &files);
	}
	/* Each arena keeps the blocks that its threads have freed, and there are eight to a core.
	 */
	mallopt(M_ARENA_MAX, MALLOC_ARENAS);
}

static int serve(const struct nc_gateway_settings *settings, struct nc_error *error)
{
	static struct nc_http_server server;
	int listen_fd, stop_fd, err;
	sigset_t stops;

	sigemptyset(&stops);
	sigaddset(&stops, SIGINT);
	sigaddset(&stops, SIGTERM);
	sigprocmask(SIG_BLOCK, &stops, NULL);
	stop_fd = signalfd(-1, &stops, SFD_CLOEXEC);
	if (stop_fd < 0)
		return nc_fail_errno(error, "cannot watch for signals");
	err = nc_http_server_open(&server, settings, error);
	listen_fd = err ?: nc_listener_open(&settings->listen, error);
	return listen_fd < 0 ? listen_fd
			     : nc_listener_run(listen_fd, stop_fd, &server, nc_spool_expire, error);
}

int main(int argc, char **argv)
{
	static struct nc_gateway_settings settings;
	int skipped = argc > 1 && !strcmp(argv[1], "gateway"), status;
	struct nc_error error;

	if (nc_gateway_settings_parse(&settings, argc - skipped, argv + skipped, &error)) {
		nc_gateway_log("%s; see nearcast gateway --help", error.text);
		return NEARCAST_INVALID;
	}
	if (settings.help) {
		nc_gateway_print_help();
		return fflush(stdout) ? NEARCAST_FAILED : NEARCAST_OK;
	}
	prepare_process();
	status = check_keys(&settings, &error);
	if (!status && curl_global_init(CURL_GLOBAL_DEFAULT))
		status = -nc_fail(&error, NEARCAST_FAILED, "cannot start libcurl");
	if (!status && (check_mirror(&settings, &error) || serve(&settings, &error)))
		status = NEARCAST_FAILED;
	if (status)
		nc_gateway_log("%s", error.text);
	/*
	 * Threads are still at work, so libraries must not clean up. Nothing is left behind: the
	 * spool's files have no names, locks lapse, and clients see their answers cut short.
	 */
	_exit(status);
}
