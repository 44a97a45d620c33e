#include "names/redis/scripts.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "names/server/group_resolver.h"
#include "wire/hosts.h"

/* Makes a file, named from the top of the source tree, into a string. */
#define EMBED(symbol, path)                                                  \
	__asm__(".pushsection .rodata\n" #symbol ":\n.incbin \"" path "\"\n" \
		".byte 0\n.popsection");                                     \
	extern const char symbol[] __attribute__((visibility("hidden")))

EMBED(nc_directory_script, "user/names/redis/directory.lua");
EMBED(nc_groups_script, "user/names/redis/groups.lua");
EMBED(nc_hosts_script, "user/names/redis/hosts.lua");

/* A field is its first and its last index in a Lua string, where indexes start at 1. */
#define FIELD(type, member)                \
	offsetof(struct type, member) + 1, \
		offsetof(struct type, member) + sizeof((struct type){}.member)

struct lua_constant {
	const char *name;
	uint64_t value;
	uint64_t last; /* if not 0, the constant is the field { value, last } */
};

static const struct lua_constant directory_constants[] = {
	{ "SESSION", FIELD(nc_directory_request, session) },
	{ "SEQUENCE", FIELD(nc_directory_request, sequence) },
	{ "CONFIRMED", FIELD(nc_directory_request, confirmed) },
	{ "SCOPE", FIELD(nc_directory_request, scope) },
	{ "FLAGS", FIELD(nc_directory_request, flags) },
	{ "VERSION", FIELD(nc_publication, version) },
	{ "ROOT", FIELD(nc_publication, root) },
	{ "ROOT_ID", FIELD(nc_publication, root.id) },
	{ "ORIGIN", FIELD(nc_publication, origin) },
	{ "ORIGIN_IP", FIELD(nc_publication, origin.ip) },
	{ "WITHDRAWN", FIELD(nc_publication, withdrawn) },
#define NUMBER(name, value)     \
	{                       \
#name, value, 0 \
	}
	NUMBER(HEAD_BYTES, sizeof(struct nc_directory_request)),
	NUMBER(ID_BYTES, sizeof(struct nc_block_id)),
	NUMBER(NAME_BYTES, NC_GROUP_BYTES),
	NUMBER(ADDRESS_BYTES, sizeof(struct nc_address)),
	NUMBER(REGISTRANT_BYTES, NC_REGISTRANT_BYTES),
	NUMBER(PUBLICATION_BYTES, NC_PUBLICATION_BYTES),
	NUMBER(RECORD_BYTES, NC_REDIS_RECORD_BYTES),
	NUMBER(LIST_HEAD_BYTES, NC_NO_EXTENSIONS_BYTES),
	NUMBER(EXTENSION_DISPLACES, NC_EXTENSION_DISPLACES),
	NUMBER(PAGE, NC_LISTED_NAMES),
	NUMBER(MAX_HOLDERS, NC_MAX_HOLDERS),
	NUMBER(OP_REPLICA, NC_OP_REPLICA),
	NUMBER(OP_ORIGIN, NC_OP_ORIGIN),
	NUMBER(OP_RETRACT, NC_OP_RETRACT),
	NUMBER(OP_BIND, NC_OP_BIND),
	NUMBER(OP_UNBIND, NC_OP_UNBIND),
	NUMBER(OP_LOCATE, NC_OP_LOCATE),
	NUMBER(OP_LOOK_UP, NC_OP_LOOK_UP),
	NUMBER(OP_LIST, NC_OP_LIST),
	NUMBER(OP_EXTENDED, NC_OP_EXTENDED),
	NUMBER(SCOPE_GLOBAL, NC_SCOPE_GLOBAL),
	NUMBER(FLAG_BEHIND, NC_REQUEST_BEHIND),
	NUMBER(REPLY_OK, NC_REPLY_OK),
	NUMBER(REPLY_LOST, NC_REPLY_LOST),
	NUMBER(REPLY_UNSURE, NC_REPLY_UNSURE),
	NUMBER(LEASE_MS, NC_DIRECTORY_LEASE_NS / NC_MS),
	NUMBER(LINGER_MS, NC_LINGER_NS / NC_MS),
	NUMBER(UNSURE_MS, NC_UNSURE_NS / NC_MS),
	NUMBER(MOST_UNSURE_MS, NC_MOST_UNSURE_NS / NC_MS),
	{},
};

static const struct lua_constant groups_constants[] = {
	NUMBER(LEASE_MS, NC_NAME_LEASE_NS / NC_MS),
	{},
};

static const struct lua_constant hosts_constants[] = {
	NUMBER(PAGE, NC_LISTED_HOSTS),
	NUMBER(MAX_HOSTS, NC_MAX_HOSTS),
	NUMBER(LINGER_MS, NC_HOST_LINGER_NS / NC_MS),
	{},
};

/* All on one line, so that Redis's errors have the line numbers of the script's file. */
static void define(FILE *out, const struct lua_constant *constant)
{
	for (; constant->name; constant++) {
		if (constant->last)
			fprintf(out, "local %s = { %" PRIu64 ", %" PRIu64 " } ", constant->name,
				constant->value, constant->last);
		else
			fprintf(out, "local %s = %" PRIu64 " ", constant->name, constant->value);
	}
}

static void define_subject_bytes(FILE *out)
{
	fputs("local SUBJECT_BYTES = { ", out);
	for (enum nc_op op = NC_OP_REPLICA; op <= NC_OP_CHECK; op++)
		fprintf(out, "[%d] = %zu, ", op, nc_subject_bytes(op));
	fputs("} ", out);
}

char *nc_redis_script_text(enum nc_redis_script script)
{
	char *text = NULL;
	size_t bytes;
	FILE *out = open_memstream(&text, &bytes);
	bool failed;

	if (!out)
		return NULL;
	if (script == NC_SCRIPT_DIRECTORY) {
		define(out, directory_constants);
		define_subject_bytes(out);
		fputs(nc_directory_script, out);
	} else if (script == NC_SCRIPT_HOSTS) {
		define(out, hosts_constants);
		fputs(nc_hosts_script, out);
	} else {
		define(out, groups_constants);
		fputs(nc_groups_script, out);
	}
	failed = ferror(out);
	if (!fclose(out) && !failed)
		return text;
	free(text);
	return NULL;
}
