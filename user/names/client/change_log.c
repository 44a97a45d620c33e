#include "names/client/change_log.h"

#include "names/binary_tree.h"

/* A removal stays until every resolver that was told of the entry has been told of that too. */
struct nc_change {
	TAILQ_ENTRY(nc_change) link;
	uint64_t serial;
	uint8_t op;
	uint8_t told;	    /* a bit for each scope */
	uint64_t subject[]; /* an ID or a publication, to which the indexes point */
};

static bool is_name(enum nc_op op)
{
	return op == NC_OP_BIND || op == NC_OP_UNBIND;
}

static bool is_removal(enum nc_op op)
{
	return op == NC_OP_RETRACT || op == NC_OP_UNBIND;
}

static void **index_for(const struct nc_change_log *changes, enum nc_op op)
{
	return (void **)(is_name(op) ? &changes->names : &changes->blocks);
}

static nc_compare_fn *order_for(enum nc_op op)
{
	return is_name(op) ? nc_name_compare : nc_block_compare;
}

static struct nc_change *find(const struct nc_change_log *changes, enum nc_op op,
			      const void *subject)
{
	void *found = nc_bst_find(index_for(changes, op), subject, order_for(op));

	return found ? container_of(found, struct nc_change, subject) : NULL;
}

static void unlist(struct nc_change_log *changes, struct nc_change *entry)
{
	for (int scope = 0; scope < NC_SCOPES; scope++) {
		if (changes->unsent[scope] == entry)
			changes->unsent[scope] = TAILQ_NEXT(entry, link);
	}
	TAILQ_REMOVE(&changes->entries, entry, link);
}

static void discard(struct nc_change_log *changes, struct nc_change *entry)
{
	unlist(changes, entry);
	tdelete(entry->subject, index_for(changes, entry->op), order_for(entry->op));
	free(entry);
}

static struct nc_change *add(struct nc_change_log *changes, enum nc_op op, const void *subject)
{
	size_t bytes = is_name(op) ? sizeof(struct nc_publication) : sizeof(struct nc_block_id);
	struct nc_change *entry = calloc(1, sizeof(*entry) + bytes);

	if (entry && tsearch(memcpy(entry->subject, subject, nc_subject_bytes(op)),
			     index_for(changes, op), order_for(op)))
		return entry;
	free(entry);
	return NULL;
}

void nc_change_log_init(struct nc_change_log *changes)
{
	*changes = (struct nc_change_log){};
	TAILQ_INIT(&changes->entries);
}

void nc_change_log_free(struct nc_change_log *changes)
{
	struct nc_change *entry, *next;

	for (entry = TAILQ_FIRST(&changes->entries); entry; entry = next) {
		next = TAILQ_NEXT(entry, link);
		discard(changes, entry);
	}
}

bool nc_change_log_change(struct nc_change_log *changes, enum nc_op op, const void *subject)
{
	struct nc_change *entry = find(changes, op, subject);

	if (entry ? entry->op == op && op != NC_OP_BIND : is_removal(op))
		return true;
	if (entry && is_removal(op) && !entry->told) {
		discard(changes, entry);
		return true;
	}
	if (entry)
		unlist(changes, entry);
	else if (!(entry = add(changes, op, subject)))
		return false;
	if (op == NC_OP_BIND)
		memmove(entry->subject, subject, sizeof(struct nc_publication));
	entry->op = op;
	entry->serial = ++changes->serial;
	TAILQ_INSERT_TAIL(&changes->entries, entry, link);
	for (int scope = 0; scope < NC_SCOPES; scope++)
		changes->unsent[scope] = changes->unsent[scope] ?: entry;
	return true;
}

const struct nc_publication *nc_change_log_binding(const struct nc_change_log *changes,
						   const char *name, uint64_t *serial)
{
	const struct nc_change *entry = find(changes, NC_OP_BIND, name);

	if (!entry || entry->op != NC_OP_BIND)
		return NULL;
	if (serial)
		*serial = entry->serial;
	return (const void *)entry->subject;
}

uint64_t nc_change_log_fill(struct nc_change_log *changes, enum nc_scope scope,
			    struct nc_message *request, bool extended)
{
	struct nc_change *entry = changes->unsent[scope], *next;
	uint64_t serial = 0;

	for (; entry && nc_request_add(request, entry->op, entry->subject, extended);
	     entry = next) {
		next = changes->unsent[scope] = TAILQ_NEXT(entry, link);
		serial = entry->serial;
		if (!is_removal(entry->op))
			entry->told |= 1 << scope;
		else if (!(entry->told &= ~(1 << scope)))
			discard(changes, entry);
	}
	return serial;
}

void nc_change_log_rewind(struct nc_change_log *changes, enum nc_scope scope)
{
	changes->unsent[scope] = TAILQ_FIRST(&changes->entries);
}
