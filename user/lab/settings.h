/* The key=value words that describe one direction of a link. */
#ifndef NC_LAB_SETTINGS_H
#define NC_LAB_SETTINGS_H

#include "nearcast/link.h"
#include "util/error.h"

#define LINK_DEFAULT_QUEUE_PACKETS 1000

extern const char *const link_type_names[LINK_TYPES];

/*
 * Applies the NULL-terminated @words to @direction, which may be carrying traffic. It stops at
 * the first bad word, so try them on a scratch direction first.
 */
int link_apply_settings(struct link_direction *direction, char **words, struct nc_error *error);

#endif
