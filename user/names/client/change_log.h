/*
 * What this node has offered and bound, in the order of each entry's last change. Each resolver
 * has a cursor in it, so a change costs the same however far behind a resolver is.
 */
#ifndef NC_NAMES_CLIENT_CHANGE_LOG_H
#define NC_NAMES_CLIENT_CHANGE_LOG_H

#include <sys/queue.h>

#include "names/protocol.h"

struct nc_change;

struct nc_change_log {
	void *blocks;
	void *names;
	TAILQ_HEAD(, nc_change) entries;
	struct nc_change *unsent[NC_SCOPES];
	uint64_t serial; /* of the last change */
};

void nc_change_log_init(struct nc_change_log *changes);
void nc_change_log_free(struct nc_change_log *changes);

/* Takes any of the five changes. Returns false without memory, which a removal does not need. */
bool nc_change_log_change(struct nc_change_log *changes, enum nc_op op, const void *subject);

/* What is bound to @name, or NULL. @serial, if not NULL, gets the number of that change. */
const struct nc_publication *nc_change_log_binding(const struct nc_change_log *changes,
						   const char *name, uint64_t *serial);

/* Moves unsent changes into @request while they fit. Returns the number of the last one. */
uint64_t nc_change_log_fill(struct nc_change_log *changes, enum nc_scope scope,
			    struct nc_message *request, bool extended);

/* Makes everything unsent. */
void nc_change_log_rewind(struct nc_change_log *changes, enum nc_scope scope);

#endif
