/* The journal, through the unpacker that keeps it and reads back what it lists. */
#include "util/io.h"
#include "transport/send/segment_maker.h"
#include "transport/recv/unpacker.h"
#include "unit/trees.h"

#include <errno.h>
#include <unistd.h>

#define TRANSFER 0x0102030405060708
#define JOURNAL	 "out/.nc-70a04d067f02488f.journal" /* of the group "g" */

static struct nc_error error;
static struct nc_monitor monitor;
static const struct nc_sink_target target = { .folder = "out", .monitor = &monitor };
static struct nc_segment_maker maker;
static struct nc_sink_progress progress;
static struct nc_unpacker unpacker;

static void follow(uint64_t transfer, bool stream, uint64_t receiver)
{
	REQUIRE(nc_unpacker_open(&unpacker, &target, &error) == 0);
	unpacker.format_1 = true;
	REQUIRE(nc_unpacker_follow(&unpacker, "g", transfer, stream, htobe64(receiver), &error) ==
		0);
}

static void pass(uint64_t number)
{
	static uint64_t data[NC_SEGMENT_BYTES / sizeof(uint64_t)];
	struct nc_segment_job job = { .segment = { TRANSFER, number, 0, (uint8_t *)data } };
	struct nc_decoded decoded = {};

	nc_segment_maker_begin(&maker, &job, true, tree_job_done);
	tree_await(&maker.cutter.pool);
	REQUIRE(nc_segment_maker_complete(&maker, &job, &error) == 0);
	REQUIRE(!nc_unpacker_decode(&unpacker, &job.segment, number, NULL, &decoded, &error));
	REQUIRE(nc_unpacker_take(&unpacker, &decoded.segment, &error) == 1);
}

/* Segment 1 has the small files, and 2 to 5 the large one. Those in @mask are written. */
static void interrupt(uint64_t mask)
{
	scratch_enter();
	tree_files("t", 20, 1000);
	tree_file("t/big", 7 * MIB, 1);
	nc_segment_maker_close(&maker);
	maker = (struct nc_segment_maker){};
	REQUIRE(!nc_segment_maker_open(&maker,
				       &(struct nc_cutter_input){ (const char *const[]){ "t" }, 1,
								  .monitor = &monitor },
				       TRANSFER, &error) &&
		!nc_segment_maker_allow_v1(&maker, &error));
	follow(TRANSFER, false, 1);
	pass(0);
	nc_for_each_bit(number, mask)
		pass(number);
	nc_unpacker_close(&unpacker, true);
}

/* Resumes, and passes what was not intact. Returns a bit for each segment that was. */
static uint64_t resume(void)
{
	uint64_t intact = 0;

	follow(TRANSFER, false, 2);
	CU_ASSERT(unpacker.journal.receiver == htobe64(1));
	pass(0);
	for (size_t i = 0; i < unpacker.journal.count; i++) {
		int ret = nc_unpacker_recall_note(&unpacker, &unpacker.journal.notes[i], &error);

		REQUIRE(ret >= 0);
		intact |= (uint64_t)ret << unpacker.journal.notes[i].segment;
	}
	nc_for_each_bit(number, 0x3e & ~intact)
		pass(number);
	CU_ASSERT(nc_sink_finish(&unpacker.sink, &error) == 0);
	progress = unpacker.sink.progress;
	CU_ASSERT(unpacker.so_far.end == 6 && progress.bytes == 7 * MIB + 20000);
	nc_unpacker_close(&unpacker, true);
	CU_ASSERT(tree_same("t", "out/t") && scratch_count("out") == 1);
	return intact;
}

TEST(segments_are_read_back_from_hidden_and_final_files)
{
	interrupt(0x2a);
	CU_ASSERT(resume() == 0x2a);
	CU_ASSERT(progress.reused_bytes == 3 * MIB + 20000);
}

TEST(damaged_and_missing_files_are_fetched_again)
{
	interrupt(0x1e);
	tree_flip(tree_find("out/t/.nc-*"), 2 * MIB);
	REQUIRE(unlink("out/t/0005") == 0);
	CU_ASSERT(resume() == 0x14);
}

TEST(a_whole_file_whose_last_note_is_torn_stays_in_place)
{
	ino_t inode;

	interrupt(0x3c);
	inode = scratch_stat("out/t/big").st_ino;
	REQUIRE(truncate(JOURNAL, scratch_stat(JOURNAL).st_size - 1) == 0);
	CU_ASSERT(resume() == 0x1c);
	CU_ASSERT(scratch_stat("out/t/big").st_ino == inode);
}

TEST(a_note_with_a_wrong_number_or_digest_is_not_believed)
{
	interrupt(0x1e);
	tree_flip(JOURNAL, 24 + 7);	 /* segment 0, the listing */
	tree_flip(JOURNAL, 24 + 40);	 /* beyond any transfer */
	tree_flip(JOURNAL, 24 + 80 + 8); /* the digest */
	CU_ASSERT(resume() == 0x10);
}

TEST(another_transfer_or_a_stream_removes_what_was_left)
{
	for (int stream = 0; stream < 2; stream++) {
		interrupt(0x04);
		CU_ASSERT(scratch_count("out/t") == 1);
		follow(TRANSFER + 1, stream, 2);
		CU_ASSERT(!unpacker.journal.resumed && scratch_count("out/t") == 0);
		CU_ASSERT(scratch_stat(JOURNAL).st_size == (stream ? 0 : 24));
		nc_unpacker_close(&unpacker, false);
		CU_ASSERT(scratch_count("out") == 1);
	}
}

TEST(giving_up_removes_hidden_files_that_were_not_read_back)
{
	interrupt(0x04);
	follow(TRANSFER, false, 2);
	nc_unpacker_close(&unpacker, false);
	CU_ASSERT(scratch_count("out") == 1 && scratch_count("out/t") == 0);
}

TEST(a_second_receiver_leaves_the_journal_alone)
{
	struct nc_unpacker second;

	interrupt(0x04);
	follow(TRANSFER, false, 2);
	REQUIRE(nc_unpacker_open(&second, &target, &error) == 0);
	FAILS(nc_unpacker_follow(&second, "g", TRANSFER, false, 3, &error), EBUSY, "group 'g'");
	nc_unpacker_close(&second, false);
	nc_unpacker_close(&unpacker, true);
	CU_ASSERT(resume() == 0x04);
}

TEST(version_1_is_written_and_read)
{
	static const char sample[] = "nc-jrnl\1\1\2\3\4\5\6\7\10\0\0\0\0\0\0\0\11"
				     "\0\0\0\0\0\0\1\2the digest of segment 258, again"
				     "\0\0\0\0\0\0\0\3a digest of segment 3, kept also";
	const struct nc_journal *journal = &unpacker.journal;
	char found[sizeof(sample)];
	int fd;

	scratch_enter();
	follow(TRANSFER, false, 1);
	nc_journal_set_receiver(journal, htobe64(9));
	nc_journal_add(&unpacker.journal, 258, (const uint8_t *)sample + 32);
	nc_journal_add(&unpacker.journal, 3, (const uint8_t *)sample + 72);
	CU_ASSERT(pread(journal->fd, found, sizeof(found), 0) == sizeof(sample) - 1 &&
		  !memcmp(found, sample, sizeof(sample) - 1));
	nc_unpacker_close(&unpacker, false);

	fd = creat(JOURNAL, 0600);
	REQUIRE(nc_write_at(fd, 0, sample, sizeof(sample) - 1) == 0 && close(fd) == 0);
	follow(TRANSFER, false, 1);
	REQUIRE(journal->resumed && journal->receiver == htobe64(9) && journal->count == 2);
	CU_ASSERT(journal->notes[0].segment == 3 && journal->notes[1].segment == 258);
	CU_ASSERT(!memcmp(journal->notes[1].digest, sample + 32, NC_HASH_BYTES));
	nc_unpacker_close(&unpacker, false);
}
