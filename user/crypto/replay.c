#include "crypto/replay.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

static int compare(const void *a, const void *b)
{
	return memcmp(a, b, NC_SESSION_ID_BYTES);
}

void nc_replay_init(struct nc_replay *replay, size_t most)
{
	*replay = (struct nc_replay){ .most = most };
	TAILQ_INIT(&replay->sessions);
}

void nc_replay_expire(struct nc_replay *replay, uint64_t now_ns)
{
	struct nc_heard *session = TAILQ_FIRST(&replay->sessions), *next;

	for (; session && session->heard_ns + NC_SESSION_LIFE_NS <= now_ns; session = next) {
		next = TAILQ_NEXT(session, link);
		TAILQ_REMOVE(&replay->sessions, session, link);
		tdelete(session, &replay->index, compare);
		replay->count--;
		explicit_bzero(session, sizeof(*session));
		free(session);
	}
}

struct nc_heard *nc_replay_find(struct nc_replay *replay, const uint8_t *id)
{
	struct nc_heard **found = tfind(id, &replay->index, compare);

	return found ? *found : NULL;
}

struct nc_heard *nc_replay_add(struct nc_replay *replay, const uint8_t *id, uint64_t now_ns)
{
	struct nc_heard *session;

	nc_replay_expire(replay, now_ns);
	session = replay->count < replay->most ? calloc(1, sizeof(*session)) : NULL;
	if (!session)
		return NULL;
	memcpy(session->id, id, sizeof(session->id));
	session->heard_ns = now_ns;
	if (!tsearch(session, &replay->index, compare)) {
		free(session);
		return NULL;
	}
	TAILQ_INSERT_TAIL(&replay->sessions, session, link);
	replay->count++;
	return session;
}

bool nc_replay_note(struct nc_replay *replay, struct nc_heard *session, uint64_t counter,
		    uint64_t now_ns)
{
	uint64_t *word = &session->seen[counter / 64 % ARRAY_SIZE(session->seen)];
	uint64_t bit = 1ULL << counter % 64;

	/* A ring of words, as in RFC 6479. */
	if (counter > session->newest) {
		uint64_t steps =
			MIN(counter / 64 - session->newest / 64, ARRAY_SIZE(session->seen));

		while (steps--)
			session->seen[(counter / 64 - steps) % ARRAY_SIZE(session->seen)] = 0;
		session->newest = counter;
	} else if (session->newest / 64 - counter / 64 >= ARRAY_SIZE(session->seen) ||
		   *word & bit) {
		return false;
	}
	*word |= bit;
	session->heard_ns = MAX(session->heard_ns, now_ns);
	TAILQ_REMOVE(&replay->sessions, session, link);
	TAILQ_INSERT_TAIL(&replay->sessions, session, link);
	return true;
}
