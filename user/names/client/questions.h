/* A directory's open questions: when each is sent, repeated, and answered from memory. */
#ifndef NC_NAMES_CLIENT_QUESTIONS_H
#define NC_NAMES_CLIENT_QUESTIONS_H

#include <sys/queue.h>

#include "names/protocol.h"

TAILQ_HEAD(nc_question_list, nc_question);

struct nc_questions {
	void *index;
	uint32_t last_number;
	struct nc_question_list due;	 /* at the next tick */
	struct nc_question_list waiting; /* for a reply, or for their time */
	uint64_t review_ns;		 /* when the first of those is due */
	size_t bindings;
};

/* NC_OP_BIND waits until the GNRS has the name's binding, and then looks the name up. */
struct nc_question *nc_questions_add(struct nc_directory *directory, const struct nc_item *item,
				     enum nc_scope scope, nc_answer_fn *answer, void *owner);

/* Returns the time for the next call. */
uint64_t nc_questions_tick(struct nc_directory *directory, uint64_t now_ns);

/* Repeats every question at the next tick, as those that were sent cannot have arrived. */
void nc_questions_repeat(struct nc_questions *questions);

void nc_questions_on_reply(struct nc_directory *directory, uint32_t number, enum nc_scope scope,
			   const struct nc_directory_reply *reply, uint64_t now_ns);

void nc_questions_free(struct nc_questions *questions);

#endif
