/* The Lua scripts that make Redis a resolver. They are built into the daemon. */
#ifndef NC_NAMES_REDIS_SCRIPTS_H
#define NC_NAMES_REDIS_SCRIPTS_H

#include "names/protocol.h"

/* In Redis, a node's address and its session stand for it. They follow each record that it binds.
 */
#define NC_REGISTRANT_BYTES   (sizeof(struct nc_address) + sizeof(__be64))
#define NC_REDIS_RECORD_BYTES (NC_PUBLICATION_BYTES + NC_REGISTRANT_BYTES)

enum nc_redis_script {
	NC_SCRIPT_DIRECTORY,
	NC_SCRIPT_GROUPS,
	NC_SCRIPT_HOSTS,
	NC_SCRIPTS,
};

/*
 * The script, with definitions of the sizes, offsets and codes that it shares with C in front of
 * its first line. The caller frees it. Returns NULL without memory.
 */
char *nc_redis_script_text(enum nc_redis_script script);

#endif
