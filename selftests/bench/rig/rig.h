/*
 * One subject of a benchmark, in a network namespace that ends with its process. Frames go from
 * "far0" to "port0" through the subject, and out of "port1"... to sinks that count them.
 */
#ifndef NC_BENCH_RIG_H
#define NC_BENCH_RIG_H

#include "node/node.h"
#include "node/datapath/xsk.h"

#include "baseline.skel.h"

#define BATCH 32

struct rig {
	uint32_t frame_bytes, fanout, groups;
	uint32_t run; /* packets of one group in a row */
	struct baseline_bpf *baseline;
	struct nc_xsk *source;
	struct nc_node *node;
	uint64_t sent;
};

void rig_open(struct rig *rig);

/* Runs these lines through `ip`. */
void rig_ip(const char *format, ...) __attribute__((format(printf, 1, 2)));

void rig_attach(const char *interface, const struct bpf_program *program);

/* The host behind port @number, as the node sees it. @place tells several children there apart. */
struct nc_neighbour rig_peer(uint32_t number, uint32_t place);

struct nc_gumsid rig_gumsid(uint32_t group);

/* Starts nearcastd's code, with each group's parent behind port 0 and a child behind each other. */
void rig_start_node(struct rig *rig, uint32_t cache_chunks);

/* Queues a frame on far0, as @peer would send it. The payload is zeros. */
void rig_push(struct rig *rig, const struct nc_neighbour *peer, struct nc_datagram *datagram);

/* Sends a batch of ODATA. The groups take turns. */
void rig_send_data(struct rig *rig);

struct subject {
	const char *name;
	void (*start)(struct rig *rig);
	void (*step)(struct rig *rig);
	uint64_t (*count)(struct rig *rig); /* of the packets that it has dealt with in full */
	void (*tidy)(
		struct rig *rig); /* or NULL. It follows each step, and its time is not counted */
};

extern const struct subject subjects[]; /* ends with a NULL name */

#endif
