#include "fuzz/fuzz.h"

#include <fcntl.h>
#include <ftw.h>
#include <netdb.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_TEXTS 64

static const char separator[] = { '\n', '%', '%', '\n' };

static char *scratch;
static bool scratch_used;
static char *texts[MOST_TEXTS];
static size_t text_count, parser_count;

static struct {
	const char *folder;
	uint8_t parser;
	unsigned int number;
	uint8_t data[1 << 16];
	size_t bytes;
} seed;

/* NOLINTBEGIN(*-reserved-identifier,cert-dcl*): the linker's --wrap sets these names */
__typeof__(getaddrinfo) __real_getaddrinfo, __wrap_getaddrinfo;

int __wrap_getaddrinfo(const char *host, const char *service, const struct addrinfo *hints,
		       struct addrinfo **found)
{
	struct addrinfo numeric = *hints;

	numeric.ai_flags |= AI_NUMERICHOST;
	return __real_getaddrinfo(host, service, &numeric, found);
}
/* NOLINTEND(*-reserved-identifier,cert-dcl*) */

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes);

void fuzz_fail(const char *file, int line, const char *condition)
{
	fprintf(stderr, "%s:%d: it is not true that %s\n", file, line, condition);
	abort();
}

static char *keep(char *text)
{
	MUST(text && text_count < MOST_TEXTS);
	return texts[text_count++] = text;
}

static char *join(const char *folder, const char *name)
{
	char *path;

	MUST(asprintf(&path, "%s/%s", folder, name) > 0);
	return keep(path);
}

const char *fuzz_text(const struct fuzz_piece *piece)
{
	return keep(strndup((const char *)piece->data, piece->bytes));
}

const char *fuzz_path(const char *name)
{
	scratch_used = true;
	return join(scratch, name);
}

static void write_file(const char *path, const void *data, size_t bytes)
{
	int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);

	MUST(fd >= 0 && write(fd, data, bytes) == (ssize_t)bytes && !close(fd));
}

const char *fuzz_file(const char *name, const struct fuzz_piece *piece)
{
	char *path = (char *)fuzz_path(name);

	for (char *slash = path + strlen(scratch); (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path, 0700);
		*slash = '/';
	}
	write_file(path, piece->data, piece->bytes);
	return path;
}

void *fuzz_copy(const struct fuzz_piece *piece)
{
	void *copy = malloc(piece->bytes); /* NOLINT(*UnixAPI): ASan gives 0 bytes an address */

	MUST(copy);
	return memcpy(copy, piece->data, piece->bytes);
}

static int remove_below(const char *path, UNUSED const struct stat *status, UNUSED int kind,
			struct FTW *place)
{
	return place->level ? remove(path) : 0;
}

static void clear_up(void)
{
	if (scratch_used)
		MUST(!nftw(scratch, remove_below, 16, FTW_DEPTH | FTW_PHYS));
	scratch_used = false;
	while (text_count)
		free(texts[--text_count]);
}

static bool run(const uint8_t *data, size_t bytes)
{
	const uint8_t *at = data + 1, *end = data + bytes;
	struct fuzz_input input = {};
	bool accepted;

	for (size_t i = 0; i < FUZZ_PIECES; i++) {
		const uint8_t *stop = memmem(at, end - at, separator, sizeof(separator)) ?: end;
		struct fuzz_piece piece = { (uint8_t *)at, stop - at };

		input.pieces[i] = (struct fuzz_piece){ fuzz_copy(&piece), piece.bytes };
		input.count += at < end;
		at = stop < end ? stop + sizeof(separator) : end;
	}
	accepted = fuzz_parsers[data[0] % parser_count].accepts(&input);
	for (size_t i = 0; i < FUZZ_PIECES; i++)
		free(input.pieces[i].data);
	clear_up();
	return accepted;
}

static void seed_append(const void *data, size_t bytes)
{
	MUST(bytes <= sizeof(seed.data) - seed.bytes);
	memcpy(seed.data + seed.bytes, data, bytes);
	seed.bytes += bytes;
}

void seed_add(const void *data, size_t bytes)
{
	if (seed.bytes)
		seed_append(separator, sizeof(separator));
	else
		seed_append(&seed.parser, 1);
	seed_append(data, bytes);
}

void seed_add_text(const char *text)
{
	seed_add(text, strlen(text));
}

void seed_end(void)
{
	char name[32];

	snprintf(name, sizeof(name), "seed-%u-%u", seed.parser, seed.number++);
	write_file(join(seed.folder, name), seed.data, seed.bytes);
	clear_up();
	if (!run(seed.data, seed.bytes)) {
		fprintf(stderr, "%s/%s is refused by its own parser\n", seed.folder, name);
		exit(1);
	}
	seed.bytes = 0;
}

static void remove_scratch(void)
{
	rmdir(scratch);
}

/* Writes the seeds to the folder NEARCAST_FUZZ_SEEDS, if that is set. */
int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
	MUST(asprintf(&scratch, "%s/nearcast-fuzz-XXXXXX", getenv("TMPDIR") ?: "/tmp") > 0);
	MUST(mkdtemp(scratch) && !atexit(remove_scratch));
	while (fuzz_parsers[parser_count].accepts)
		parser_count++;
	seed.folder = getenv("NEARCAST_FUZZ_SEEDS");
	for (; seed.folder && seed.parser < parser_count; seed.parser++)
		fuzz_parsers[seed.parser].make_seeds();
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	if (bytes)
		run(data, bytes);
	return 0;
}
