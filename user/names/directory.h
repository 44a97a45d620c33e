/*
 * Name resolution for content: a block's ID -> the nodes that hold it, and a published name -> its
 * root block. A node registers with its domain's ENRS and with the GNRS. The directory remembers
 * what this node has offered and bound, and registers it again whenever a resolver has lost it.
 *
 * Each question gets exactly one answer, within about NC_QUESTION_NS and never before the call has
 * returned, unless it is cancelled. `status` is 0, or -ETIMEDOUT, -ENOENT, -ENOSPC or -EACCES; or,
 * because of `publishers` here or at the GNRS, -EPERM or -ESTALE. No answer has a publication that
 * this node's guard does not allow.
 */
#ifndef NC_NAMES_DIRECTORY_H
#define NC_NAMES_DIRECTORY_H

#include "names/guard.h"
#include "wire/messages.h"

#define NC_QUESTION_NS (2 * NC_SEC)
#define NC_MAX_HOLDERS 16

struct nc_directory;
struct nc_question;

enum nc_scope {
	NC_SCOPE_DOMAIN, /* ENRS */
	NC_SCOPE_GLOBAL, /* GNRS */
};

struct nc_holder {
	struct nc_address node;
	bool origin; /* it holds the block as published content, not as a cached replica */
};

struct nc_answer {
	int status;
	/* Why entries may be missing: the GNRS is silent (-ETIMEDOUT) or new (-EAGAIN). Or 0. */
	int doubt;
	unsigned int count;
	const struct nc_holder *holders;	   /* locate: other nodes; none is status 0 */
	const struct nc_publication *publications; /* look up and bind: one. List: a page */
	bool more;				   /* list: there are later names */
	bool from_gnrs;				   /* look up: the GNRS has that very publication */
	struct nc_address origin; /* then the node that has bound it there; zero is this one */
};

typedef void nc_answer_fn(void *owner, const struct nc_answer *answer);

/* Again with another @origin changes it. Returns false without memory. */
bool nc_directory_offer(struct nc_directory *directory, const struct nc_block_id *id, bool origin);
void nc_directory_retract(struct nc_directory *directory, const struct nc_block_id *id);

/* Whether the domain is only a part of the whole. If not, one scope's answer is the other's. */
bool nc_directory_has_domain(const struct nc_directory *directory);

/* Whether the GNRS is known to be of version 1, which keeps no publication's extensions. */
bool nc_directory_drops_extensions(const struct nc_directory *directory);

/* Whether the GNRS has `publishers`, as its last reply said. */
bool nc_directory_has_publishers(const struct nc_directory *directory);

/* This node's own, or NULL. */
struct nc_guard *nc_directory_guard(const struct nc_directory *directory);

/* These return NULL without memory. */
struct nc_question *nc_directory_locate(struct nc_directory *directory,
					const struct nc_block_id *id, enum nc_scope scope,
					nc_answer_fn *answer, void *owner);

/*
 * A withdrawn name is found too, with its `withdrawn` set. While the GNRS is silent, the answer
 * is the newest that this node or its ENRS has seen.
 */
struct nc_question *nc_directory_look_up(struct nc_directory *directory, const char *name,
					 nc_answer_fn *answer, void *owner);

/* Up to NC_LISTED_NAMES that sort after @after, in strcmp() order, without withdrawn ones. */
struct nc_question *nc_directory_list(struct nc_directory *directory, const char *after,
				      nc_answer_fn *answer, void *owner);

/* Asks a GNRS that has `publishers` whether it would allow the publication to be bound. */
struct nc_question *nc_directory_check(struct nc_directory *directory,
				       const struct nc_publication *publication,
				       nc_answer_fn *answer, void *owner);

/*
 * Makes this node the name's origin, and goes on registering it even after a timeout. The greater
 * (version, root) wins, and the answer is the winner. A zero `origin` stands for this node.
 * @answer may be NULL, and then so is the result.
 */
struct nc_question *nc_directory_bind(struct nc_directory *directory,
				      const struct nc_publication *publication,
				      nc_answer_fn *answer, void *owner);
void nc_directory_unbind(struct nc_directory *directory, const char *name);

/* Hears, within a few seconds, of each name bound here that has lost. It is unbound by then. */
typedef void nc_superseded_fn(void *owner, const struct nc_publication *winner);
void nc_directory_on_superseded(struct nc_directory *directory, nc_superseded_fn *hear,
				void *owner);

/* Takes NULL. */
void nc_question_cancel(struct nc_question *question);

#endif
