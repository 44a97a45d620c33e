/* Reads a registry's user and password from the JSON file that container tools' `login` saves. */
#ifndef NC_GATEWAY_CREDENTIALS_H
#define NC_GATEWAY_CREDENTIALS_H

#include "gateway/settings.h"

/*
 * Sets *@basic to "USER:PASSWORD" in base64, for the caller to free; or to NULL if the file has no
 * entry for the registry. No message repeats anything of the file but a host's name.
 */
int nc_credentials_read(char **basic, const char *path, const struct nc_registry *registry,
			struct nc_error *error);

#endif
