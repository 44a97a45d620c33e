/*
 * Names of groups and publications. Messages and tables know a name by its key, which has room for
 * 127 bytes. A name that short is its own key. A longer one's key is its start and its hash, which
 * programs of version 1 take for an ordinary name.
 */
#ifndef NC_WIRE_NAME_H
#define NC_WIRE_NAME_H

#include "nearcast/wire.h"
#include "util/base.h"
#include "util/error.h"

#define NC_MAX_NAME 512 /* bytes, without the NUL */

struct nc_name_key {
	char text[NC_GROUP_BYTES]; /* padded with NULs */
};

/* Fails unless @name has 1 to NC_MAX_NAME bytes. */
int nc_name_check(const char *name, struct nc_error *error);

/* These give an empty key, which nothing has, if OpenSSL fails. */
struct nc_name_key nc_name_key(const char *name);

/* The key under which a group's last published version is kept. */
struct nc_name_key nc_name_key_of_last(const char *group);

/* Whether @key has the form that those two give to a key with a hash in it. */
bool nc_name_key_is_hashed(const char *key);

#endif
