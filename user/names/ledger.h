/*
 * What this node has offered and bound, in the order of each entry's last change. Each resolver
 * has a cursor in it, so a change costs the same however far behind a resolver is.
 */
#ifndef NC_NAMES_LEDGER_H
#define NC_NAMES_LEDGER_H

#include <sys/queue.h>

#include "names/protocol.h"

struct nc_entry;

struct nc_ledger {
	void *blocks;
	void *names;
	TAILQ_HEAD(, nc_entry) entries;
	struct nc_entry *unsent[NC_SCOPES];
	uint64_t serial; /* of the last change */
};

void nc_ledger_init(struct nc_ledger *ledger);
void nc_ledger_free(struct nc_ledger *ledger);

/* Takes any of the five changes. Returns false without memory, which a removal does not need. */
bool nc_ledger_change(struct nc_ledger *ledger, enum nc_op op, const void *subject);

/* What is bound to @name, or NULL. @serial, if not NULL, gets the number of that change. */
const struct nc_publication *nc_ledger_binding(const struct nc_ledger *ledger, const char *name,
					       uint64_t *serial);

/* Moves unsent changes into @request while they fit. Returns the number of the last one. */
uint64_t nc_ledger_fill(struct nc_ledger *ledger, enum nc_scope scope, struct nc_message *request,
			bool extended);

/* Makes everything unsent. */
void nc_ledger_rewind(struct nc_ledger *ledger, enum nc_scope scope);

#endif
