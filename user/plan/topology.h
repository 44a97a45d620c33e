/* A network, as the lab, the planner and the simulator see it, whichever kind of file it came from.
 */
#ifndef NC_PLAN_TOPOLOGY_H
#define NC_PLAN_TOPOLOGY_H

#include <jansson.h>

#include "plan/files.h"

#define NC_MAX_MEMBERS	      100000
#define NC_MAX_LINKS	      500000
#define NC_MAX_TOPOLOGY_BYTES (64 << 20)
#define NC_MAX_NAME_BYTES     255
#define NC_MAX_WEIGHT	      1e15 /* of content or users */
#define NC_MAX_SEARCH_WORK    2e9  /* searches of the whole network, times its links */
#define NC_MAX_DELAY_NS	      (60 * NC_SEC)
#define NC_UNIT_COST	      1000000 /* costs are whole, so that equal paths are exactly equal */
#define NC_NONE		      UINT32_MAX

/* Only a node caches. A host has one link, and is a source, a place with users, or both. */
enum nc_kind {
	NC_HOST,
	NC_NODE,
	NC_ROUTER,
	NC_SWITCH
};

extern const char *const nc_kind_names[]; /* in the enum's order; ends with NULL */

struct nc_topology_member {
	char *name;
	char *label;	/* GraphML's, or NULL */
	char *settings; /* a lab file's pairs, each as " key=value", or NULL */
	unsigned long line;
	enum nc_kind kind;
	double content, users;
	uint64_t store_bytes;
	uint32_t first_exit, degree;
};

struct nc_link {
	uint32_t ends[2];
	char *settings;
	unsigned long line;
	uint64_t cost;
	uint64_t delay_ns;
	uint64_t rate_bits_per_s; /* 0 if the file gives none */
};

/* An arc is a link in one direction: 2 * link from ends[0], and 2 * link + 1 from ends[1]. */
struct nc_exit {
	uint32_t arc, to;
};

struct nc_topology {
	const char *path;
	bool is_lab_file;
	bool has_stores; /* some node has a store= key */
	struct nc_topology_member *members;
	struct nc_link *links;
	struct nc_exit *exits; /* by member, and then in the links' order */
	uint32_t member_count, link_count;
	size_t member_room, link_room;
	json_t *by_name, *by_ends;
};

/* Roles from the command line, which replace the file's. Each is a list with commas, or NULL. */
struct nc_roles {
	const char *sources, *users; /* NAME or NAME=WEIGHT */
	const char *caches;	     /* names, or "all" */
};

/* An empty one, for a reader to fill from the file at @path. */
void nc_topology_init(struct nc_topology *topology, const char *path);
void nc_topology_free(struct nc_topology *topology);

/* Returns NC_NONE if there is no such member. */
uint32_t nc_topology_find(const struct nc_topology *topology, const char *name);

/* For the readers. These return the new number or an error; pointers into the arrays go stale. */
int nc_topology_add_member(struct nc_topology *topology, const char *name, enum nc_kind kind,
			   unsigned long line, struct nc_error *error);
int nc_topology_add_link(struct nc_topology *topology, uint32_t a, uint32_t b, unsigned long line,
			 struct nc_error *error);
uint32_t nc_topology_find_link(const struct nc_topology *topology, uint32_t a, uint32_t b);

static inline uint32_t nc_arc_from(const struct nc_topology *topology, uint32_t arc)
{
	return topology->links[arc / 2].ends[arc & 1];
}

static inline uint32_t nc_arc_to(const struct nc_topology *topology, uint32_t arc)
{
	return nc_arc_from(topology, arc ^ 1);
}

static inline const struct nc_exit *nc_exits(const struct nc_topology *topology, uint32_t member)
{
	return topology->exits + topology->members[member].first_exit;
}

#endif
