/*
 * What a following host keeps of the last version that arrived, and how its hook ended. It is one
 * record that fits a sector and is written in place. docs/reference/manifest.md has the format.
 *
 * The file has two locks. One keeps a second follower out. The other is shared with the process
 * that runs a hook, and so lasts for as long as that does, even if the follower is killed.
 */
#ifndef NC_CLI_FOLLOW_STATE_H
#define NC_CLI_FOLLOW_STATE_H

#include "nearcast.h"
#include "wire/messages.h"

enum nc_hook_ending {
	NC_HOOK_EXITED = 0,
	NC_HOOK_KILLED = 1,
	NC_HOOK_DUE = 2, /* it has yet to run, or to end */
};

struct nc_hook_outcome {
	uint8_t ending;
	uint8_t number; /* the exit status, or the signal */
};

struct nc_follow_record {
	char magic[15];
	uint8_t format;
	struct nc_gumsid group;
	__be64 version;
	__be64 highest_version;	   /* of all that have arrived */
	__be64 transfer, receiver; /* 0 for a version that was fetched */
	__be64 bytes, files, arrived_ns;
	char root[72], signer[96];     /* texts, which may be empty */
	uint8_t digest[NC_HASH_BYTES]; /* of all the above */
	struct nc_hook_outcome hook;
	uint8_t reserved[6];
};

struct nc_follow_state {
	char *path; /* NULL if it is in memory alone */
	int fd;
	bool sync;
	struct nc_follow_record record;
};

/* The file in @folder, which is made if need be, that holds @group's state. The caller frees it. */
int nc_follow_state_path(char **path, const char *folder, const char *group,
			 struct nc_error *error);

/* @path may be NULL. A file that is damaged, of another group or of a later release is refused. */
int nc_follow_state_open(struct nc_follow_state *state, const char *path, const char *group,
			 bool sync, struct nc_error *error);
void nc_follow_state_close(struct nc_follow_state *state);

/*
 * Takes the hooks' lock, and reads how the last hook ended. Returns -EAGAIN, with no message, while
 * a hook that an earlier follower started is running.
 */
int nc_follow_state_lock_hook(struct nc_follow_state *state, struct nc_error *error);

/* Makes @record the state, on stable storage. */
int nc_follow_state_save(struct nc_follow_state *state, const struct nc_follow_record *record,
			 struct nc_error *error);

/* Writes only the hook's outcome, to the file at @fd. It is safe after a fork(). */
bool nc_follow_state_note_hook(int fd, bool sync, struct nc_hook_outcome outcome);

#endif
