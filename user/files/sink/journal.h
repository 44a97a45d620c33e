/*
 * What a receiver notes in its folder so that a later one can take over: the transfer and its own
 * ID. In format 1, which names no blocks ahead, it also notes the digest of each segment written. A
 * note is only a hint, so none is synced, and one that cannot be written or read costs no more than
 * fetching it again. docs/reference/manifest.md has the format.
 */
#ifndef NC_FILES_SINK_JOURNAL_H
#define NC_FILES_SINK_JOURNAL_H

#include "files/sink/claim.h"

struct nc_note {
	uint64_t segment;
	uint8_t digest[NC_HASH_BYTES];
};

struct nc_journal {
	const struct nc_claim *claim; /* NULL while it is closed, as when zeroed */
	int fd;
	uint64_t bytes;
	bool resumed; /* an earlier receiver of this transfer began it */
	__be64 receiver;

	/* That receiver's, in order of segment, and one for each. */
	struct nc_note *notes;
	size_t count;
};

/* Resumes the journal if it is of @transfer, and otherwise begins a new one for @receiver. */
int nc_journal_open(struct nc_journal *journal, const struct nc_claim *claim, uint64_t transfer,
		    __be64 receiver, struct nc_error *error);
void nc_journal_close(struct nc_journal *journal, bool keep);

/* These two may run on different threads, and do nothing to a journal that is closed. */
void nc_journal_add(struct nc_journal *journal, uint64_t segment, const uint8_t *digest);
void nc_journal_set_receiver(const struct nc_journal *journal, __be64 receiver);

#endif
