/* Reads how a registry wants to be authenticated to: its WWW-Authenticate, and a token. */
#ifndef NC_GATEWAY_CHALLENGE_H
#define NC_GATEWAY_CHALLENGE_H

#include "util/base.h"

struct nc_challenge {
	bool basic, bearer;
	char realm[1024], service[256]; /* Bearer's */
};

/* Adds the schemes of one header, which may have several. */
void nc_challenge_read(struct nc_challenge *challenge, const char *header);

/* Returns the token in a token service's answer, for the caller to free; or NULL. */
char *nc_token_read(const char *json, size_t bytes);

#endif
