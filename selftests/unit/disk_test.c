#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "content/block_files.h"
#include "unit/scratch.h"

/* A store of format 1, in which the name "n" pins the block "abc". Every release must open it. */
#define ABC	 "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
#define ABC_FILE "s/blocks/ba/" ABC
#define N_FILE	 "s/names/1b16b1df538ba12dc3f97edbb85caa7050d46c148134290feba80f8236c83db9"
#define ZEROS_16 "00000000000000000000000000000000"

static const char n_record[] =
	"a78eec42a2162ecfb627f0b92b1f8185b1c840dffcfbf39108e739b8c7283258" /* the hash of the rest
									    */
	"6e000000000000000000000000000000"				   /* name */
	ZEROS_16 ZEROS_16 ZEROS_16 ZEROS_16 ZEROS_16 ZEROS_16 ZEROS_16
	"0102030405060708"  /* version */
	"0000000000000003"  /* content bytes */
	ABC "00000003"	    /* root */
	ZEROS_16 "00000000" /* origin */
	"00000001"	    /* files */
	"00000000"	    /* withdrawn */
	ABC "00000003";	    /* refs */

#define RECORD_BYTES (sizeof(n_record) / 2)

static struct nc_disk disk;
static struct nc_error error;
static struct nc_block_ref first_ref;
static struct nc_disk_record taken;
static int takes, damages;

static const uint8_t *record_bytes(void)
{
	static uint8_t bytes[RECORD_BYTES];

	for (size_t i = 0; i < RECORD_BYTES; i++)
		bytes[i] =
			strtoul((char[]){ n_record[2 * i], n_record[2 * i + 1], '\0' }, NULL, 16);
	return bytes;
}

static int reopen(void)
{
	nc_disk_close(&disk);
	return nc_disk_open(&disk, "s", &error);
}

static void open_sample(void)
{
	FILE *file;

	scratch_enter();
	scratch_mkdir("s");
	scratch_mkdir("s/blocks");
	scratch_mkdir("s/blocks/ba");
	scratch_mkdir("s/names");
	scratch_write("s/format", "nearcast store 1\n");
	scratch_write(ABC_FILE, "abc");
	file = fopen(N_FILE, "w");
	REQUIRE(file && fwrite(record_bytes(), RECORD_BYTES, 1, file) && !fclose(file));
	REQUIRE(!reopen());
}

static int take(void *owner UNUSED, const struct nc_disk_record *record)
{
	taken = *record;
	first_ref = record->count ? record->refs[0] : (struct nc_block_ref){};
	taken.refs = &first_ref;
	takes++;
	return 0;
}

static void on_damaged(void *owner UNUSED, const char *path UNUSED, const char *file UNUSED)
{
	damages++;
}

static bool lists_records(int good, int damaged)
{
	takes = damages = 0;
	return !nc_disk_list_records(&disk, take, on_damaged, NULL, &error) && takes == good &&
	       damages == damaged;
}

static int write_plain(const struct nc_block_id *id, const void *data, size_t bytes,
		       enum nc_disk_write kind)
{
	struct nc_block_file file = nc_plain_file(&(struct nc_block_ref){ *id, htonl(bytes) });

	return nc_block_file_write(&disk, &file, data, kind);
}

static int read_plain(const struct nc_block_id *id, void *data, size_t bytes)
{
	return nc_block_file_read_plain(&disk, &(struct nc_block_ref){ *id, htonl(bytes) }, 0, data,
					bytes);
}

/* Sets first_ref too. */
static size_t count_blocks(void)
{
	struct nc_block_file *files;
	size_t count;

	REQUIRE(!nc_block_files_list(&disk, &files, &count, &error));
	first_ref = files[0].ref;
	free(files);
	return count;
}

TEST(a_store_of_format_1_opens)
{
	char data[3];

	open_sample();
	REQUIRE(count_blocks() == 1 && first_ref.bytes == htonl(3));
	CU_ASSERT(!read_plain(&first_ref.id, data, 3));
	CU_ASSERT(nc_block_verify(&first_ref.id, data, 3));
	REQUIRE(lists_records(1, 0));
	CU_ASSERT_STRING_EQUAL(taken.publication.name, "n");
	CU_ASSERT_EQUAL(be64toh(taken.publication.version), 0x0102030405060708);
	CU_ASSERT(be64toh(taken.publication.content_bytes) == 3 && !taken.publication.withdrawn);
	CU_ASSERT_EQUAL(ntohl(taken.publication.files), 1);
	CU_ASSERT_STRING_EQUAL(nc_block_format(&taken.publication.root.id).text, ABC);
	CU_ASSERT(taken.count == 1 &&
		  !memcmp(&first_ref, &taken.publication.root, sizeof(first_ref)));
}

TEST(a_record_without_extensions_is_written_as_in_format_1)
{
	uint8_t written[RECORD_BYTES + 1];
	int fd;

	open_sample();
	REQUIRE(lists_records(1, 0));
	scratch_enter();
	REQUIRE(!reopen() && !write_plain(&first_ref.id, "abc", 3, NC_WRITE_PINNED));
	REQUIRE(!nc_disk_write_record(&disk, &taken));
	CU_ASSERT(scratch_holds("s/format", "nearcast store 2\n") &&
		  scratch_holds(ABC_FILE, "abc"));
	fd = open(N_FILE, O_RDONLY);
	REQUIRE(fd >= 0 && read(fd, written, sizeof(written)) == RECORD_BYTES && !close(fd));
	CU_ASSERT(!memcmp(written, record_bytes(), RECORD_BYTES));
	CU_ASSERT(!(scratch_mode("s") & 077) && scratch_count("s") == 3);

	nc_block_file_delete(&disk, &(struct nc_block_file){ .ref = first_ref });
	nc_disk_delete_record(&disk, "n");
	CU_ASSERT(!count_blocks() && lists_records(0, 0));
}

TEST(a_second_root_is_kept_in_a_store_that_was_of_format_1)
{
	const struct nc_block_ref root_v2 = { { { 1, 2, 3 } }, htonl(77) };

	open_sample();
	CU_ASSERT(scratch_holds("s/format", "nearcast store 2\n"));
	REQUIRE(lists_records(1, 0) && !taken.publication.root_v2.bytes);
	taken.publication.root_v2 = root_v2;
	REQUIRE(!nc_disk_write_record(&disk, &taken) && !reopen() && lists_records(1, 0));
	CU_ASSERT(!memcmp(&taken.publication.root_v2, &root_v2, sizeof(root_v2)));
	CU_ASSERT(
		!memcmp(&taken.publication, record_bytes() + NC_HASH_BYTES, NC_PUBLICATION_BYTES));
	CU_ASSERT(taken.count == 1 &&
		  !memcmp(&first_ref, &taken.publication.root, sizeof(first_ref)));
}

TEST(a_folder_that_is_in_use_or_is_no_such_store_is_refused)
{
	struct nc_disk second;

	open_sample();
	FAILS(nc_disk_open(&second, "s", &error), EBUSY, "another nearcastd");
	nc_disk_close(&second);
	scratch_write("s/format", "nearcast store 3\n");
	FAILS(reopen(), EPROTO, "nearcast store 3");
	REQUIRE(!unlink("s/format"));
	FAILS(reopen(), EEXIST, "other files");
	CU_ASSERT(scratch_holds(ABC_FILE, "abc"));
}

TEST(what_a_crash_leaves_is_cleared_or_reported)
{
	struct nc_block_id segment = nc_block_of_segment(1, 2), empty = {};
	char data[3];

	open_sample();
	REQUIRE(!write_plain(&segment, "s", 1, NC_WRITE_PINNED));
	REQUIRE(!write_plain(&empty, "", 0, NC_WRITE_PINNED));
	scratch_write("s/incoming", "half");
	scratch_write("s/format", "");
	scratch_write(ABC_FILE, "ab");
	REQUIRE(!truncate(N_FILE, RECORD_BYTES - sizeof(first_ref)) && !reopen());
	CU_ASSERT(count_blocks() == 1 && !scratch_count("s/blocks/00") && scratch_count("s") == 3);
	CU_ASSERT_EQUAL(read_plain(&first_ref.id, data, 3), EBADMSG);
	CU_ASSERT_EQUAL(read_plain(&segment, data, 1), ENOENT);
	CU_ASSERT(lists_records(0, 1) && scratch_holds("s/format", "nearcast store 2\n"));
}

TEST(blocks_are_listed_from_the_oldest)
{
	struct nc_block_id newer = {};

	open_sample();
	REQUIRE(!utimensat(AT_FDCWD, ABC_FILE, (struct timespec[]){ { 1, 0 }, { 1, 0 } }, 0));
	REQUIRE(!write_plain(&newer, "z", 1, NC_WRITE_PINNED));
	CU_ASSERT(count_blocks() == 2 && first_ref.bytes == htonl(3));
}

static void write_too_much(void)
{
	signal(SIGXFSZ, SIG_IGN);
	CU_ASSERT_EQUAL(write_plain(&first_ref.id, (char[8192]){}, 8192, NC_WRITE_PINNED), EFBIG);
}

TEST(a_failed_write_leaves_the_store_as_it_was)
{
	open_sample();
	REQUIRE(count_blocks() == 1);
	scratch_with_limit(RLIMIT_FSIZE, 4096, write_too_much);
	CU_ASSERT(scratch_holds(ABC_FILE, "abc") && scratch_count("s") == 3);
}

TEST(a_direct_write_keeps_every_byte_however_it_is_aligned)
{
	static _Alignas(NC_DISK_ALIGNMENT) uint8_t data[3 * NC_DISK_ALIGNMENT], copy[sizeof(data)];
	static const size_t parts[][2] = { { 0, 80 }, { 0, 8192 }, { 0, 8272 }, { 1, 8272 } };
	struct nc_block_id id = {};

	open_sample();
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = lrand48();
	for (size_t i = 0; i < ARRAY_SIZE(parts); i++) {
		size_t start = parts[i][0], bytes = parts[i][1];

		REQUIRE(!write_plain(&id, data + start, bytes, NC_WRITE_DIRECT));
		CU_ASSERT(!read_plain(&id, copy, bytes));
		CU_ASSERT(!memcmp(copy, data + start, bytes));
		CU_ASSERT_EQUAL(read_plain(&id, copy, bytes + 1), EBADMSG);
	}
}
