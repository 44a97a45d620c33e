/* A node's datapath, loaded as nearcastd loads it, with its maps filled in by hand. */
#ifndef NC_SELFTESTS_FIXTURE_H
#define NC_SELFTESTS_FIXTURE_H

#include <bpf/bpf.h>

#include "bpf/network.h"
#include "node/datapath/datapath.h"
#include "unit/suite.h"

/* Far longer than a test takes. Time passes only through fixture_age(). */
#define T_AGG_NS   (4 * NC_SEC)
#define HOLDOFF_NS (5 * NC_SEC)
#define T_LIFE_NS  (30 * NC_SEC)

#define SLOTS 8
#define QUOTA 4 /* of each group, at the start */

/* Not the group's index, so that a program which confused it with 0 would be noticed. */
#define GROUP_NUMBER(group) (2 + (group))

struct setup {
	struct nc_config config; /* the defaults, but for small tables and no ask_gaps */
	uint32_t mtu;
	bool rated; /* the ports may have virtual queues */
	bool generic;
	bool ipv6;
	bool parent_of_other_family;
};

extern struct setup setup;
extern struct nc_datapath datapath;
extern uint32_t fanout_of[GROUPS];

/* Drops the last test's node and resets `setup`. */
void fixture_reset(bool ipv6, bool generic);

/* Loads a node as `setup` says. It has a live daemon, and both groups have these children. */
void fixture_start(const int *children);
#define START(...) fixture_start((const int[]){ __VA_ARGS__ __VA_OPT__(, ) 0 })

/* Puts the programs on the ports. SEND() does it by itself. */
void fixture_attach(void);

enum child_kind {
	ABSENT,
	ORDINARY,
	REPAIRS_ONLY,
	OTHER_FAMILY
};

void fixture_set_child(int group, int peer, enum child_kind kind);

/* Moves the times in the NACK table back by @ns. */
void fixture_age(uint64_t ns);

struct nc_chunk_key fixture_key(struct message message, int child_id);
uint32_t fixture_slot(struct message message); /* from cache_index, or NC_NO_SLOT */
int fixture_rows(int map);

#define VARIANT(name, suffix, ipv6, generic)  \
	TEST(name##_##suffix)                 \
	{                                     \
		fixture_reset(ipv6, generic); \
		name();                       \
	}

/* A test that runs once for each address family. */
#define NODE_TEST(name)                   \
	static void name(void);           \
	VARIANT(name, ipv4, false, false) \
	VARIANT(name, ipv6, true, false)  \
	static void name(void)

/* The same, in both XDP modes. */
#define MODES_TEST(name)                         \
	static void name(void);                  \
	VARIANT(name, generic_ipv4, false, true) \
	VARIANT(name, generic_ipv6, true, true)  \
	NODE_TEST(name)

#endif
