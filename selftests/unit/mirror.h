/* Publishes the tree "t" and fetches it into "out", with the options of each end and no network. */
#ifndef NC_SELFTESTS_MIRROR_H
#define NC_SELFTESTS_MIRROR_H

#include "nearcast.h"
#include "unit/inventory.h"
#include "unit/trees.h"

extern struct mirror {
	struct nearcast_options sender, receiver;
	struct tree_publication publication;

	/* Of the last fetch. */
	struct nc_monitor monitor;
	struct nc_sink_progress progress;
	struct nc_error error;
} mirror;

/* Enters a scratch folder that has an empty "t", and clears the options. */
void mirror_start(void);

/* Runs a shell command that must succeed. */
void mirror_shell(const char *command);

/* Whether a shell command succeeds. */
bool mirror_holds(const char *command);

void mirror_publish(void);

/* Stops after @most_blocks, as a transfer that is interrupted does. */
int mirror_fetch(uint32_t most_blocks);

/* Publishes, and fetches all. */
int mirror_run(void);

/*
 * Fetches in a child process, which is stopped after each system call, and killed once @go_on
 * returns false. Returns 1 if it was killed, and otherwise what mirror_fetch() did.
 */
int mirror_fetch_stepwise(bool (*go_on)(unsigned int calls));

bool mirror_warned(const char *text);

#define MIRROR_FAILS(code, text) CU_ASSERT(scratch_failed(mirror_run(), &mirror.error, code, text))

/* Mounts that the program makes from now on are its own, and end with it. */
void mirror_own_mounts(void);

#endif
