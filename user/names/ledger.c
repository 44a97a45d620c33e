#include "names/ledger.h"

#include "names/tree.h"

/* A removal stays until every resolver that was told of the entry has been told of that too. */
struct nc_entry {
	TAILQ_ENTRY(nc_entry) link;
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

static void **index_for(const struct nc_ledger *ledger, enum nc_op op)
{
	return (void **)(is_name(op) ? &ledger->names : &ledger->blocks);
}

static nc_compare_fn *order_for(enum nc_op op)
{
	return is_name(op) ? nc_name_compare : nc_block_compare;
}

static struct nc_entry *find(const struct nc_ledger *ledger, enum nc_op op, const void *subject)
{
	void *found = nc_tree_find(index_for(ledger, op), subject, order_for(op));

	return found ? container_of(found, struct nc_entry, subject) : NULL;
}

static void unlist(struct nc_ledger *ledger, struct nc_entry *entry)
{
	for (int scope = 0; scope < NC_SCOPES; scope++) {
		if (ledger->unsent[scope] == entry)
			ledger->unsent[scope] = TAILQ_NEXT(entry, link);
	}
	TAILQ_REMOVE(&ledger->entries, entry, link);
}

static void discard(struct nc_ledger *ledger, struct nc_entry *entry)
{
	unlist(ledger, entry);
	tdelete(entry->subject, index_for(ledger, entry->op), order_for(entry->op));
	free(entry);
}

static struct nc_entry *add(struct nc_ledger *ledger, enum nc_op op, const void *subject)
{
	size_t bytes = is_name(op) ? sizeof(struct nc_publication) : sizeof(struct nc_block_id);
	struct nc_entry *entry = calloc(1, sizeof(*entry) + bytes);

	if (entry && tsearch(memcpy(entry->subject, subject, nc_subject_bytes(op)),
			     index_for(ledger, op), order_for(op)))
		return entry;
	free(entry);
	return NULL;
}

void nc_ledger_init(struct nc_ledger *ledger)
{
	*ledger = (struct nc_ledger){};
	TAILQ_INIT(&ledger->entries);
}

void nc_ledger_free(struct nc_ledger *ledger)
{
	struct nc_entry *entry, *next;

	for (entry = TAILQ_FIRST(&ledger->entries); entry; entry = next) {
		next = TAILQ_NEXT(entry, link);
		discard(ledger, entry);
	}
}

bool nc_ledger_change(struct nc_ledger *ledger, enum nc_op op, const void *subject)
{
	struct nc_entry *entry = find(ledger, op, subject);

	if (entry ? entry->op == op && op != NC_OP_BIND : is_removal(op))
		return true;
	if (entry && is_removal(op) && !entry->told) {
		discard(ledger, entry);
		return true;
	}
	if (entry)
		unlist(ledger, entry);
	else if (!(entry = add(ledger, op, subject)))
		return false;
	if (op == NC_OP_BIND)
		memmove(entry->subject, subject, sizeof(struct nc_publication));
	entry->op = op;
	entry->serial = ++ledger->serial;
	TAILQ_INSERT_TAIL(&ledger->entries, entry, link);
	for (int scope = 0; scope < NC_SCOPES; scope++)
		ledger->unsent[scope] = ledger->unsent[scope] ?: entry;
	return true;
}

const struct nc_publication *nc_ledger_binding(const struct nc_ledger *ledger, const char *name,
					       uint64_t *serial)
{
	const struct nc_entry *entry = find(ledger, NC_OP_BIND, name);

	if (!entry || entry->op != NC_OP_BIND)
		return NULL;
	if (serial)
		*serial = entry->serial;
	return (const void *)entry->subject;
}

uint64_t nc_ledger_fill(struct nc_ledger *ledger, enum nc_scope scope, struct nc_message *request,
			bool extended)
{
	struct nc_entry *entry = ledger->unsent[scope], *next;
	uint64_t serial = 0;

	for (; entry && nc_request_add(request, entry->op, entry->subject, extended);
	     entry = next) {
		next = ledger->unsent[scope] = TAILQ_NEXT(entry, link);
		serial = entry->serial;
		if (!is_removal(entry->op))
			entry->told |= 1 << scope;
		else if (!(entry->told &= ~(1 << scope)))
			discard(ledger, entry);
	}
	return serial;
}

void nc_ledger_rewind(struct nc_ledger *ledger, enum nc_scope scope)
{
	ledger->unsent[scope] = TAILQ_FIRST(&ledger->entries);
}
