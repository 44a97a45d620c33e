/* Tables of frames, each with all that must come of it. Steps run in order on one node. */
#ifndef NC_SELFTESTS_STEPS_H
#define NC_SELFTESTS_STEPS_H

#include "bpf/fixture.h"

struct step {
	const char *what;
	struct frame in;
	uint64_t after_ns; /* ages the NACK table first */

	/* RUN() only. */
	enum xdp_action action;

	uint8_t hops; /* BURST() only: those of the copies, if they change */

	/* What the frame becomes. If this is left out, one that passes must be untouched. */
	struct frame out;

	/* SEND() only: who gets the message of `in`, in the order of their IDs. Nobody else may. */
	int reaches[NC_PORT_CHILDREN + 2];

	/* What the daemon is handed, if anything. */
	struct {
		uint64_t serve, ask;
		bool held;
	} job;

	/* The change in every counter: those left out must not move. */
	struct nc_counters counts;
};

#define STEPS(how, ...)                                            \
	do {                                                       \
		const struct step steps_[] = { __VA_ARGS__ };      \
		for (size_t i_ = 0; i_ < ARRAY_SIZE(steps_); i_++) \
			how(&steps_[i_], __FILE__, __LINE__);      \
	} while (0)

/* Through BPF_PROG_RUN, which shows the verdict but carries out no redirect. */
#define RUN(...) STEPS(step_run, __VA_ARGS__)

/* Through the ports, with the programs attached. */
#define SEND(...) STEPS(step_send, __VA_ARGS__)

/*
 * Through the ports, as one burst of all the steps' datagrams. Each peer gets its own in order, and
 * the steps' counts add up. @batches is the change in those counters.
 */
#define BURST(batches, ...)                                                          \
	do {                                                                         \
		const struct step steps_[] = { __VA_ARGS__ };                        \
		burst_send(steps_, ARRAY_SIZE(steps_), batches, __FILE__, __LINE__); \
	} while (0)
#define WHOLE(packets) ((struct nc_batch_counters){ 1, packets, 0 })
#define SPLIT	       ((struct nc_batch_counters){ .batches_split = 1 })
#define NO_BATCH       ((struct nc_batch_counters){})

void burst_send(const struct step *steps, size_t count, struct nc_batch_counters batches,
		const char *file, int line);
void step_run(const struct step *step, const char *file, int line);
void step_send(const struct step *step, const char *file, int line);

/* One BPF_PROG_RUN, with no checks. Returns the action. */
enum xdp_action run_frame(const struct frame *in, struct frame *out, struct nc_counters *counts);

/* Has the parent send the packets of @chunk that are in @packets, each of which must be cached. */
void cache_packets(struct message chunk, uint64_t packets);

/* Whether a repair made from the store, as the daemon makes it, has every byte right. */
bool reads_back(struct message message);

uint64_t count_verdicts(const struct nc_counters *counts);

#endif
