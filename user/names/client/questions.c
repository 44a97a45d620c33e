#include "names/client/questions.h"

#include <errno.h>

#include "names/client/directory.h"
#include "names/binary_tree.h"

#define MAX_REMEMBERED 4096
#define FALLBACK_NS    (NC_QUESTION_NS / 4) /* after which a look-up goes to the ENRS too */
#define REVIEW_NS      (5 * NC_MS)	    /* the least between two looks at all questions */

struct nc_question {
	uint32_t number; /* first: the index compares it */
	struct nc_directory *directory;
	struct nc_question_list *list; /* NULL while it is being answered */
	TAILQ_ENTRY(nc_question) link;
	struct nc_item item;
	enum nc_scope scope;
	bool enrs_answered;
	int doubt; /* for the answer */
	uint64_t asked_ns;
	uint64_t repeat_ns;
	nc_answer_fn *answer;
	void *owner;
};

static int compare_numbers(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(uint32_t));
}

static void move(struct nc_question *question, struct nc_question_list *list)
{
	if (question->list)
		TAILQ_REMOVE(question->list, question, link);
	question->list = list;
	if (list)
		TAILQ_INSERT_TAIL(list, question, link);
}

struct nc_question *nc_questions_add(struct nc_directory *directory, const struct nc_item *item,
				     enum nc_scope scope, nc_answer_fn *answer, void *owner)
{
	struct nc_questions *questions = &directory->questions;
	uint32_t number = questions->last_number % (NC_QUESTION_NUMBERS - 1) + 1;
	struct nc_question *question = nc_bst_add(&questions->index, &number, sizeof(number),
						  sizeof(*question), compare_numbers);

	if (!question)
		return NULL;
	questions->last_number = number;
	questions->bindings += item->op == NC_OP_BIND;
	question->directory = directory;
	question->item = *item;
	question->scope = scope;
	question->answer = answer;
	question->owner = owner;
	move(question, &questions->due);
	directory->carrier.wake(directory->carrier.owner);
	return question;
}

static void finish(struct nc_question *question, struct nc_answer *answer)
{
	struct nc_questions *questions = &question->directory->questions;

	move(question, NULL);
	if (answer && question->answer) {
		answer->doubt = question->doubt;
		question->answer(question->owner, answer);
	}
	questions->bindings -= question->item.op == NC_OP_BIND;
	nc_bst_free(&questions->index, question, compare_numbers);
}

void nc_question_cancel(struct nc_question *question)
{
	if (question && question->list)
		finish(question, NULL);
}

void nc_questions_free(struct nc_questions *questions)
{
	tdestroy(questions->index, free);
}

static void finish_with(struct nc_question *question, struct nc_publication publication,
			bool from_gnrs)
{
	struct nc_answer answer = { .count = 1,
				    .publications = &publication,
				    .from_gnrs = from_gnrs,
				    .origin = publication.origin };
	const struct nc_publication *own =
		nc_change_log_binding(&question->directory->changes, publication.name, NULL);

	/* A resolver may know this node by another address, or have dropped the extensions. */
	if (own && !nc_publication_compare(own, &publication))
		publication = *own;
	finish(question, &answer);
}

/* The newest that this node has bound or seen, or NULL. */
static const struct nc_publication *recall(const struct nc_directory *directory, const char *name)
{
	const struct nc_publication *own = nc_change_log_binding(&directory->changes, name, NULL);
	const struct nc_name_entry *seen = nc_name_table_find(&directory->memory, name);

	if (own && !nc_guard_still_allows(directory->guard, own))
		own = NULL;
	if (seen && nc_guard_still_allows(directory->guard, &seen->publication) &&
	    (!own || nc_publication_compare(&seen->publication, own) > 0))
		return &seen->publication;
	return own;
}

static void remember(struct nc_directory *directory, const struct nc_publication *publication,
		     uint64_t now_ns)
{
	nc_name_table_put(&directory->memory, publication, now_ns);
	if (directory->memory.count > MAX_REMEMBERED)
		nc_name_table_expire_one(&directory->memory, NC_NEVER);
}

static void give_up(struct nc_question *question, int status)
{
	const struct nc_publication *known = NULL;

	if (status == -ETIMEDOUT)
		question->doubt = status;
	if (question->item.op == NC_OP_LOOK_UP && (question->doubt || status == -EPERM) &&
	    status != -EACCES)
		known = recall(question->directory, question->item.subject.name);
	if (known)
		finish_with(question, *known, false);
	else
		finish(question, &(struct nc_answer){ .status = status });
}

static void ask(struct nc_question *question, enum nc_scope scope, uint64_t now_ns)
{
	struct nc_session *session = &question->directory->sessions[scope];
	struct nc_item item = question->item;

	if (item.op == NC_OP_BIND)
		item.op = NC_OP_LOOK_UP;
	nc_session_ask(session, question->number, &item, now_ns);
	question->repeat_ns =
		now_ns + MAX(nc_session_patience_ns(session), (now_ns - question->asked_ns) / 8);
}

static bool awaits_binding(const struct nc_question *question)
{
	const struct nc_directory *directory = question->directory;
	uint64_t serial;

	return question->item.op == NC_OP_BIND &&
	       nc_change_log_binding(&directory->changes, question->item.subject.name, &serial) &&
	       serial > directory->sessions[NC_SCOPE_GLOBAL].confirmed_serial;
}

static bool may_ask_enrs(const struct nc_question *question)
{
	const struct nc_directory *directory = question->directory;

	return question->item.op == NC_OP_LOOK_UP && directory->carrier.has_domain &&
	       !question->enrs_answered && !directory->sessions[NC_SCOPE_DOMAIN].trouble;
}

static void advance(struct nc_question *question, uint64_t now_ns)
{
	struct nc_questions *questions = &question->directory->questions;
	int trouble = question->directory->sessions[question->scope].trouble;
	uint64_t next_ns;

	question->asked_ns = question->asked_ns ?: now_ns;
	next_ns = question->asked_ns + NC_QUESTION_NS;
	if (next_ns <= now_ns || (trouble && !may_ask_enrs(question))) {
		give_up(question, trouble ?: -ETIMEDOUT);
		return;
	}
	if (!awaits_binding(question)) {
		if (question->repeat_ns <= now_ns) {
			if (may_ask_enrs(question) &&
			    (trouble || question->asked_ns + FALLBACK_NS <= now_ns))
				ask(question, NC_SCOPE_DOMAIN, now_ns);
			if (!trouble)
				ask(question, question->scope, now_ns);
		}
		next_ns = MIN(next_ns, question->repeat_ns);
	}
	move(question, &questions->waiting);
	questions->review_ns = MIN(questions->review_ns, MAX(next_ns, now_ns + REVIEW_NS));
}

static void move_all(struct nc_question_list *from, struct nc_question_list *to)
{
	while (!TAILQ_EMPTY(from))
		move(TAILQ_FIRST(from), to);
}

uint64_t nc_questions_tick(struct nc_directory *directory, uint64_t now_ns)
{
	struct nc_questions *questions = &directory->questions;
	/* This turn has its own list, as an answer may cancel questions or add new ones. */
	struct nc_question_list turn = TAILQ_HEAD_INITIALIZER(turn);

	if (questions->review_ns <= now_ns) {
		move_all(&questions->waiting, &turn);
		questions->review_ns = NC_NEVER;
	}
	move_all(&questions->due, &turn);
	while (!TAILQ_EMPTY(&turn))
		advance(TAILQ_FIRST(&turn), now_ns);
	return TAILQ_EMPTY(&questions->due) ? questions->review_ns : now_ns;
}

void nc_questions_repeat(struct nc_questions *questions)
{
	struct nc_question *question;

	TAILQ_FOREACH(question, &questions->waiting, link)
		question->repeat_ns = 0;
	questions->review_ns = 0;
}

static void on_holders(struct nc_question *question, const struct nc_directory_reply *reply)
{
	struct nc_holder holders[NC_MAX_HOLDERS];

	for (unsigned int i = 0; i < reply->holder_count; i++)
		holders[i] = (struct nc_holder){ reply->holders[i].node, reply->holders[i].origin };
	finish(question, &(struct nc_answer){ .count = reply->holder_count, .holders = holders });
}

static void on_enrs_record(struct nc_question *question, const struct nc_publication *found,
			   uint64_t now_ns)
{
	struct nc_directory *directory = question->directory;
	const struct nc_publication *known = recall(directory, question->item.subject.name);

	if (found && (!known || nc_publication_compare(found, known) > 0) &&
	    nc_guard_admit(directory->guard, found))
		remember(directory, found, now_ns);
	question->enrs_answered = true;
	move(question, &directory->questions.due);
}

static void on_gnrs_record(struct nc_question *question, const struct nc_publication *found,
			   uint64_t now_ns)
{
	struct nc_directory *directory = question->directory;
	const char *name = question->item.subject.name;
	const struct nc_publication *own = nc_change_log_binding(&directory->changes, name, NULL);
	struct nc_name_entry *seen = nc_name_table_find(&directory->memory, name);
	const struct nc_session *gnrs = &directory->sessions[NC_SCOPE_GLOBAL];
	bool forged = found && !nc_guard_admit(directory->guard, found);

	if (question->item.op == NC_OP_BIND && own &&
	    (!found || forged || nc_publication_compare(found, own) < 0)) {
		/* The GNRS lacks the binding. Unless it has refused, it is about to get it again.
		 */
		if (gnrs->refused != gnrs->offered_again || (gnrs->refused && !gnrs->has_forbidden))
			give_up(question, gnrs->has_forbidden ? -EPERM : -ENOSPC);
	} else if (forged) {
		give_up(question, -EPERM);
	} else if (found) {
		struct nc_item copy = { NC_OP_REMEMBER, { .publication = *found } };

		remember(directory, found, now_ns);
		if (directory->carrier.has_domain && !own)
			nc_questions_add(directory, &copy, NC_SCOPE_DOMAIN, NULL, NULL);
		finish_with(question, *found, true);
	} else {
		if (seen && !question->doubt)
			nc_name_table_remove(&directory->memory, seen);
		give_up(question, -ENOENT);
	}
}

/* If the guard leaves nothing of a page, the question moves on to the next. */
static void on_page(struct nc_question *question, const struct nc_directory_reply *reply)
{
	struct nc_publication page[NC_LISTED_NAMES];
	char *after = question->item.subject.name;
	unsigned int count = 0;
	const char *last;

	for (unsigned int i = 0; i < reply->publication_count; i++) {
		if (nc_guard_admit(question->directory->guard, &reply->publications[i]))
			page[count++] = reply->publications[i];
	}
	if (count || !reply->more || !reply->publication_count) {
		finish(question, &(struct nc_answer){ .count = count,
						      .publications = page,
						      .more = reply->more });
		return;
	}
	last = reply->publications[reply->publication_count - 1].name;
	if (strcmp(last, after) <= 0)
		return;
	memcpy(after, last, NC_GROUP_BYTES);
	question->asked_ns = question->repeat_ns = 0;
	move(question, &question->directory->questions.due);
}

static int status_of_check(const struct nc_directory_reply *reply)
{
	if (reply->status == NC_REPLY_OUTDATED)
		return -ESTALE;
	return reply->status == NC_REPLY_FORBIDDEN ? -EPERM : 0;
}

void nc_questions_on_reply(struct nc_directory *directory, uint32_t number, enum nc_scope scope,
			   const struct nc_directory_reply *reply, uint64_t now_ns)
{
	const struct nc_publication *found = reply->publication_count ? reply->publications : NULL;
	struct nc_question *question =
		nc_bst_find(&directory->questions.index, &number, compare_numbers);

	if (!question)
		return;
	if (scope == NC_SCOPE_GLOBAL &&
	    (reply->status == NC_REPLY_UNSURE || now_ns < directory->unsure_until_ns))
		question->doubt = -EAGAIN;
	if (question->item.op == NC_OP_LOCATE)
		on_holders(question, reply);
	else if (question->item.op == NC_OP_LIST)
		on_page(question, reply);
	else if (question->item.op == NC_OP_REMEMBER || question->item.op == NC_OP_CHECK)
		finish(question, &(struct nc_answer){ .status = status_of_check(reply) });
	else if (scope == NC_SCOPE_DOMAIN)
		on_enrs_record(question, found, now_ns);
	else
		on_gnrs_record(question, found, now_ns);
}
