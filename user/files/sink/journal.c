#include "files/sink/journal.h"

#include <endian.h>
#include <stdlib.h>
#include <unistd.h>

#include "util/io.h"

#define SUFFIX		".journal"
#define JOURNAL_VERSION 1
#define BATCH_RECORDS	1024

/* More than a listing within its limits can have. */
#define MOST_SEGMENTS (4 * (NC_MANIFEST_MAX_CONTENT / NC_BLOCK_BYTES))

struct journal_head {
	char magic[7];
	uint8_t version;
	__be64 transfer;
	__be64 receiver;
};

struct journal_record {
	__be64 segment;
	uint8_t digest[NC_HASH_BYTES];
};

static int compare(const void *left, const void *right)
{
	const struct nc_note *a = left, *b = right;

	return (a->segment > b->segment) - (a->segment < b->segment);
}

/* A segment is noted twice if it had to be fetched again. Either digest is checked before use. */
static void sort_notes(struct nc_journal *journal)
{
	struct nc_note *notes = journal->notes;
	size_t count = 0;

	qsort(notes, journal->count, sizeof(*notes), compare);
	for (size_t i = 0; i < journal->count; i++) {
		count -= count && notes[count - 1].segment == notes[i].segment;
		notes[count++] = notes[i];
	}
	journal->count = count;
}

/* Stops before a torn record, so that the next one takes its place. */
static void read_notes(struct nc_journal *journal, uint64_t file_bytes)
{
	size_t left =
		MIN((file_bytes - journal->bytes) / sizeof(struct journal_record), MOST_SEGMENTS);
	struct journal_record records[BATCH_RECORDS];

	journal->notes = left ? calloc(left, sizeof(*journal->notes)) : NULL;
	if (!journal->notes)
		return;
	for (size_t count; (count = MIN(left, BATCH_RECORDS)); left -= count) {
		if (nc_read_at(journal->fd, journal->bytes, records, count * sizeof(*records)))
			break;
		journal->bytes += count * sizeof(*records);
		for (size_t i = 0; i < count; i++) {
			struct nc_note *note = &journal->notes[journal->count];

			note->segment = be64toh(records[i].segment);
			memcpy(note->digest, records[i].digest, sizeof(note->digest));
			journal->count += note->segment < MOST_SEGMENTS;
		}
	}
	sort_notes(journal);
}

int nc_journal_open(struct nc_journal *journal, const struct nc_claim *claim, uint64_t transfer,
		    __be64 receiver, struct nc_error *error)
{
	const struct journal_head head = { "nc-jrnl", JOURNAL_VERSION, htobe64(transfer),
					   receiver };
	int err, fd = nc_claim_open_file(claim, SUFFIX, error);
	struct stat status;
	struct journal_head found;

	if (fd < 0)
		return fd;
	*journal = (struct nc_journal){
		.claim = claim, .fd = fd, .bytes = sizeof(head), .receiver = receiver
	};
	if (!nc_read_at(fd, 0, &found, sizeof(found)) && !fstat(fd, &status) &&
	    !memcmp(&found, &head, offsetof(struct journal_head, receiver))) {
		journal->resumed = true;
		journal->receiver = found.receiver;
		read_notes(journal, status.st_size);
		return 0;
	}
	if (!ftruncate(fd, 0) && !nc_write_at(fd, 0, &head, sizeof(head)))
		return 0;
	err = nc_fail_errno(error, "cannot write a journal in %s", claim->walk->base_path);
	nc_journal_close(journal, false);
	return err;
}

void nc_journal_close(struct nc_journal *journal, bool keep)
{
	if (!journal->claim)
		return;
	if (!keep)
		nc_claim_remove_file(journal->claim, SUFFIX);
	close(journal->fd);
	free(journal->notes);
	*journal = (struct nc_journal){};
}

void nc_journal_add(struct nc_journal *journal, uint64_t segment, const uint8_t *digest)
{
	struct journal_record record = { .segment = htobe64(segment) };

	memcpy(record.digest, digest, sizeof(record.digest));
	if (journal->claim && !nc_write_at(journal->fd, journal->bytes, &record, sizeof(record)))
		journal->bytes += sizeof(record);
}

void nc_journal_set_receiver(const struct nc_journal *journal, __be64 receiver)
{
	if (journal->claim)
		nc_write_at(journal->fd, offsetof(struct journal_head, receiver), &receiver,
			    sizeof(receiver));
}
