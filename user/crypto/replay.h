/* The sessions that have been heard from lately, and which of each one's messages have come. */
#ifndef NC_CRYPTO_REPLAY_H
#define NC_CRYPTO_REPLAY_H

#include <sys/queue.h>

#include "crypto/keyring.h"

#define NC_SESSION_ID_BYTES 12
#define NC_REPLAY_WINDOW    512

/*
 * A cookie is good for one to two epochs. A session is remembered for longer, so that by the time
 * its requests could be replayed, they earn only a CHALLENGE.
 */
#define NC_COOKIE_EPOCH_NS (120 * NC_SEC)
#define NC_SESSION_LIFE_NS (5 * NC_COOKIE_EPOCH_NS / 2)

/* One run of a program. */
struct nc_heard {
	uint8_t id[NC_SESSION_ID_BYTES]; /* first: the index compares it */
	__be32 key_id;
	uint8_t derived[NC_KEY_BYTES]; /* from that key */
	TAILQ_ENTRY(nc_heard) link;
	uint64_t heard_ns;
	uint64_t newest;
	uint64_t seen[NC_REPLAY_WINDOW / 64];
};

struct nc_replay {
	TAILQ_HEAD(, nc_heard) sessions; /* the longest silent first */
	void *index;
	size_t count, most;
};

void nc_replay_init(struct nc_replay *replay, size_t most);

/* Forgets the sessions that have been silent for their whole life. NC_NEVER forgets all. */
void nc_replay_expire(struct nc_replay *replay, uint64_t now_ns);

struct nc_heard *nc_replay_find(struct nc_replay *replay, const uint8_t *id);

/* Returns NULL if the table is full. */
struct nc_heard *nc_replay_add(struct nc_replay *replay, const uint8_t *id, uint64_t now_ns);

/* Notes an authentic message. Returns false if it has come before, or is too old to tell. */
bool nc_replay_note(struct nc_replay *replay, struct nc_heard *session, uint64_t counter,
		    uint64_t now_ns);

#endif
