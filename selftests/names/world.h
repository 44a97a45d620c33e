/*
 * Nodes with directories, in one of three worlds. Node n has the address 10.0.0.n. In the embedded
 * worlds node 0 is the GNRS, node 1 the ENRS of the odd nodes and node 2 that of the even ones.
 */
#ifndef NC_SELFTESTS_WORLD_H
#define NC_SELFTESTS_WORLD_H

#include "names/client/directory.h"
#include "unit/suite.h"

#define MAX_NODES 48

struct world {
	void (*start_node)(int number);
	void (*stop_node)(int number); /* as a crash would */
	void (*set_resolver)(bool running);
	void (*step)(void);
	uint64_t (*now_ns)(void);
};

extern const struct world simulated; /* a lossy, reordering network, on a clock of its own */
extern const struct world embedded;  /* the daemon's own wiring, on UDP */
extern const struct world on_redis;  /* likewise, with a real Redis */

#define IN_WORLD(name, which)  \
	TEST(name##_##which)   \
	{                      \
		enter(&which); \
		name();        \
	}

#define IN_EVERY_WORLD(name)      \
	static void name(void);   \
	IN_WORLD(name, simulated) \
	IN_WORLD(name, embedded)  \
	IN_WORLD(name, on_redis)  \
	static void name(void)

/* Runs the world until the condition holds, and fails the test after 15 s. */
#define AWAIT(condition)                                                                        \
	for (uint64_t deadline_ns = world->now_ns() + 15 * NC_SEC; !(condition); world->step()) \
	REQUIRE(world->now_ns() < deadline_ns)

struct outcome {
	unsigned int answers;
	int status, doubt;
	unsigned int count;
	bool more;
	struct nc_holder holders[NC_MAX_HOLDERS];
	struct nc_publication publications[NC_LISTED_NAMES];
};

extern const struct world *world;
extern struct nc_directory *nodes[MAX_NODES]; /* NULL while stopped */
extern size_t max_entries;		      /* for nodes started from now on */

/* Ends the previous test's world, and starts the resolver and nodes 1 to 6. */
void enter(const struct world *which);
void restart_node(int number);
void run_for(uint64_t duration_ns);

/* Whether the GNRS has confirmed all that a node has offered and bound. */
bool has_settled(const struct nc_directory *node);

/* Until every resolver has all that every node has told it. */
void settle(void);

struct nc_address address_of(int number);
int enrs_of(int number);
struct nc_block_id *block(uint32_t number);
struct nc_publication *publication(const char *name, uint64_t version);

/* A publication with a `root_v2` that tells its version, and the test for that one. */
struct nc_publication *extended(const char *name, uint32_t version);
bool is_extended(const struct nc_publication *found, uint32_t version);

/* An nc_answer_fn that fills a struct outcome. */
void keep(void *outcome, const struct nc_answer *answer);

/* These wait for the answer, which lasts until the next call. */
const struct outcome *locate(int asker, uint32_t number, enum nc_scope scope);
const struct outcome *look_up(int asker, const char *name);
const struct outcome *list(int asker, const char *after);
const struct outcome *bind_name(int origin, const struct nc_publication *what);

/* Whether the holders are, in order of number, as in "3 5* 6", where * marks an origin. */
bool held_by(int asker, uint32_t number, enum nc_scope scope, const char *expected);

/* The version of a name, or the status if there is none. */
int64_t version_at(int asker, const char *name);

#endif
