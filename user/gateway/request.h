/* Reads what a client asks for: its request line, its target, and its Range and ETag headers. */
#ifndef NC_GATEWAY_REQUEST_H
#define NC_GATEWAY_REQUEST_H

#include "gateway/digest.h"
#include "util/error.h"

#define NC_MOST_LINE_BYTES	 16384 /* a path of 4095 bytes fits with each one escaped */
#define NC_MOST_REPOSITORY_BYTES 255
#define NC_MOST_TAG_BYTES	 128

/*
 * Judges the first @bytes that a client has sent. Returns 0 if they start with a request line,
 * -EAGAIN if they yet may, or else the HTTP status to refuse them with.
 */
int nc_request_line_check(const char *data, size_t bytes);

enum nc_resource {
	NC_RESOURCE_FILE,
	NC_RESOURCE_REGISTRY, /* /v2/ itself */
	NC_RESOURCE_MANIFEST,
	NC_RESOURCE_BLOB,
};

/* The texts are unescaped. */
struct nc_target {
	enum nc_resource resource;
	char name[513], path[4096];
	char repository[NC_MOST_REPOSITORY_BYTES + 1];
	char registry[256];		 /* the query's `ns`, or empty */
	char tag[NC_MOST_TAG_BYTES + 1]; /* empty if there is a digest */
	struct nc_oci_digest digest;
};

/* Returns 0, or minus the HTTP status to refuse it with. */
int nc_target_parse(struct nc_target *target, const char *text, struct nc_error *error);

/* Whether a registry could have a repository of this name. Such a name needs no escaping. */
bool nc_is_repository(const char *text);

/* Each is NULL if the request lacks it. */
struct nc_conditions {
	const char *range, *if_range, *if_match, *if_none_match;
};

struct nc_byte_answer {
	unsigned int status; /* 200 or 206; or with no bytes, 304, 412 or 416 */
	uint64_t offset, bytes;
};

/* Picks the answer for content of @size, whose @etag is given with its quotes. */
struct nc_byte_answer nc_select_bytes(const struct nc_conditions *conditions, const char *etag,
				      uint64_t size);

#endif
