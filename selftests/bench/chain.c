/*
 * One host of a chain or a fan of TCP connections, to compare with. The first host sends its
 * standard input. Each of the others writes what arrives to its standard output. Any host passes
 * the stream on to each of its next hosts.
 *
 * With `tls`, every connection has TLS 1.3, and the stream ends with its SHA-256, which every host
 * works out and checks.
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <limits.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <string.h>
#include <unistd.h>

#include "util/units.h"

#define PORT	     6004
#define RETRY_US     20000
#define MOST_NEXT    256
#define DIGEST_BYTES SHA256_DIGEST_LENGTH

struct stream {
	int fd;
	SSL *tls; /* or NULL */
};

struct host {
	struct stream previous, next[MOST_NEXT];
	unsigned int next_count;
	bool is_first;
	SSL_CTX *tls; /* or NULL */
	const char *congestion;
	int send_buffer_bytes; /* 0 leaves it to the kernel */
	int step_bytes;
};

/* Nobody checks the certificate, as the handshake is not what is measured. */
static SSL_CTX *make_tls(int step_bytes)
{
	SSL_CTX *tls = SSL_CTX_new(TLS_method());
	EVP_PKEY *key = EVP_EC_gen("P-256");
	X509 *certificate = X509_new();

	if (!tls || !key || !certificate || !X509_gmtime_adj(X509_getm_notBefore(certificate), 0) ||
	    !X509_gmtime_adj(X509_getm_notAfter(certificate), 3600) ||
	    !X509_set_pubkey(certificate, key) || !X509_sign(certificate, key, EVP_sha256()) ||
	    !SSL_CTX_use_certificate(tls, certificate) || !SSL_CTX_use_PrivateKey(tls, key) ||
	    !SSL_CTX_set_min_proto_version(tls, TLS1_3_VERSION) ||
	    !SSL_CTX_set_ciphersuites(tls, "TLS_AES_256_GCM_SHA384") ||
	    !SSL_CTX_set_num_tickets(tls, 0))
		errx(1, "cannot set up TLS");
	SSL_CTX_set_read_ahead(tls, 1);
	SSL_CTX_set_default_read_buffer_len(tls, step_bytes);
	X509_free(certificate);
	EVP_PKEY_free(key);
	return tls;
}

/* A record has 16 KiB at most, so a buffer gathers a step's records for one system call. */
static struct stream shake_hands(const struct host *host, int fd, int (*shake)(SSL *tls))
{
	struct stream stream = { fd, NULL };
	BIO *buffer;

	if (!host->tls)
		return stream;
	stream.tls = SSL_new(host->tls);
	buffer = BIO_new(BIO_f_buffer());
	if (!stream.tls || !buffer || !BIO_set_write_buffer_size(buffer, 2L * host->step_bytes))
		errx(1, "cannot set up TLS");
	SSL_set_bio(stream.tls, BIO_new_socket(fd, BIO_NOCLOSE),
		    BIO_push(buffer, BIO_new_socket(fd, BIO_NOCLOSE)));
	if (shake(stream.tls) != 1)
		errx(1, "the TLS handshake failed");
	return stream;
}

static int listen_for_previous(void)
{
	const struct sockaddr_in any = { .sin_family = AF_INET, .sin_port = htons(PORT) };
	int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;

	if (listener < 0 || setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    bind(listener, (const struct sockaddr *)&any, sizeof(any)) || listen(listener, 1))
		err(1, "cannot listen on port %d", PORT);
	return listener;
}

/* Waits until that host listens. */
static int connect_to_next(const struct host *host, const char *address)
{
	struct sockaddr_in to = { .sin_family = AF_INET, .sin_port = htons(PORT) };

	if (inet_pton(AF_INET, address, &to.sin_addr) != 1)
		errx(2, "%s is not an IPv4 address", address);
	for (;;) {
		int next = socket(AF_INET, SOCK_STREAM, 0);

		if (next < 0 || setsockopt(next, IPPROTO_TCP, TCP_CONGESTION, host->congestion,
					   strlen(host->congestion)))
			err(1, "cannot open a socket with %s", host->congestion);
		if (host->send_buffer_bytes &&
		    setsockopt(next, SOL_SOCKET, SO_SNDBUF, &host->send_buffer_bytes, sizeof(int)))
			err(1, "cannot size the socket's buffer");
		if (!connect(next, (const struct sockaddr *)&to, sizeof(to)))
			return next;
		if (errno != ECONNREFUSED)
			err(1, "cannot connect to %s", address);
		close(next);
		usleep(RETRY_US);
	}
}

/* Returns 0 at the end. */
static size_t read_some(const struct stream *from, uint8_t *data, int room)
{
	ssize_t bytes = 0;
	int step;

	if (!from->tls) {
		bytes = read(from->fd, data, room);
		if (bytes < 0)
			err(1, "cannot read");
		return bytes;
	}
	do {
		step = SSL_read(from->tls, data + bytes, room - bytes);
		if (step <= 0 && SSL_get_error(from->tls, step) != SSL_ERROR_ZERO_RETURN)
			errx(1, "cannot read with TLS");
		bytes += step;
	} while (step && bytes < room && SSL_has_pending(from->tls));
	return bytes;
}

static void write_all(const struct stream *to, const uint8_t *data, ssize_t bytes)
{
	if (to->tls) {
		if (SSL_write(to->tls, data, bytes) != bytes ||
		    BIO_flush(SSL_get_wbio(to->tls)) != 1)
			errx(1, "cannot write with TLS");
		return;
	}
	for (ssize_t done = 0, step; done < bytes; done += step) {
		step = write(to->fd, data + done, bytes - done);
		if (step < 0)
			err(1, "cannot write");
	}
}

static void pass_on(const struct host *host, const uint8_t *data, size_t bytes)
{
	for (unsigned int i = 0; i < host->next_count; i++)
		write_all(&host->next[i], data, bytes);
}

/* @last has the @bytes that ended the stream. */
static void end_with_digest(const struct host *host, EVP_MD_CTX *hash, const uint8_t *last,
			    size_t bytes)
{
	uint8_t digest[DIGEST_BYTES];

	if (!EVP_DigestFinal_ex(hash, digest, NULL))
		errx(1, "cannot compute SHA-256");
	if (host->is_first)
		pass_on(host, digest, sizeof(digest));
	else if (bytes != sizeof(digest) || memcmp(digest, last, bytes) != 0)
		errx(1, "the stream's SHA-256 is wrong");
	for (unsigned int i = 0; i < host->next_count; i++)
		SSL_shutdown(host->next[i].tls);
}

/* The bytes that may turn out to be the digest are held back, at the start of the buffer. */
static void pass_stream(const struct host *host)
{
	size_t most_held = host->tls && !host->is_first ? DIGEST_BYTES : 0, held = 0, bytes;
	uint8_t *buffer = malloc(DIGEST_BYTES + host->step_bytes);
	EVP_MD_CTX *hash = EVP_MD_CTX_new();

	if (!buffer || !hash || !EVP_DigestInit_ex2(hash, EVP_sha256(), NULL))
		errx(1, "no memory");
	while ((bytes = read_some(&host->previous, buffer + held, host->step_bytes))) {
		pass_on(host, buffer + held, bytes);
		bytes += held;
		held = MIN(bytes, most_held);
		bytes -= held;
		if (host->tls && !EVP_DigestUpdate(hash, buffer, bytes))
			errx(1, "cannot compute SHA-256");
		if (!host->is_first)
			write_all(&(struct stream){ STDOUT_FILENO, NULL }, buffer, bytes);
		memmove(buffer, buffer + bytes, held);
	}
	if (host->tls)
		end_with_digest(host, hash, buffer, held);
	EVP_MD_CTX_free(hash);
	free(buffer);
}

static __attribute__((noreturn)) void usage(void)
{
	errx(2,
	     "usage: chain send|recv NEXT_ADDRESS,...|- plain|tls CONGESTION SEND_BUFFER_BYTES STEP_BYTES");
}

static int parse_bytes(const char *text)
{
	uint64_t bytes;

	if (!nc_parse_size(text, &bytes) || bytes > INT_MAX / 2)
		usage();
	return bytes;
}

int main(int argc, char **argv)
{
	static struct host host;
	int listener = -1, previous;

	if (argc != 7)
		usage();
	host.is_first = !strcmp(argv[1], "send");
	host.congestion = argv[4];
	host.send_buffer_bytes = parse_bytes(argv[5]);
	host.step_bytes = parse_bytes(argv[6]);
	if (!host.step_bytes || !strcmp(argv[2], host.is_first ? "-" : "") ||
	    (!host.is_first && strcmp(argv[1], "recv") != 0))
		usage();
	if (!strcmp(argv[3], "tls"))
		host.tls = make_tls(host.step_bytes);
	else if (strcmp(argv[3], "plain") != 0)
		usage();
	if (!host.is_first)
		listener = listen_for_previous();
	for (char *list = strcmp(argv[2], "-") != 0 ? argv[2] : NULL; list;) {
		if (host.next_count == MOST_NEXT)
			errx(2, "a host can have %d next hosts at most", MOST_NEXT);
		host.next[host.next_count++] =
			shake_hands(&host, connect_to_next(&host, strsep(&list, ",")), SSL_connect);
	}
	if (!host.is_first) {
		previous = accept(listener, NULL, NULL);
		if (previous < 0)
			err(1, "cannot accept the previous host");
		host.previous = shake_hands(&host, previous, SSL_accept);
	}
	pass_stream(&host);
	return 0;
}
