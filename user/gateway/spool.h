/*
 * The blobs that this gateway is serving, each in a file with no name. One writer fills a blob from
 * its start and hashes it, while any number of readers follow at their own pace. No reader is given
 * the last byte that it wants until the whole blob has proved to have its digest.
 */
#ifndef NC_GATEWAY_SPOOL_H
#define NC_GATEWAY_SPOOL_H

#include <openssl/evp.h>
#include <pthread.h>
#include <sys/queue.h>

#include "gateway/upstream.h"

enum nc_blob_state {
	NC_BLOB_FILLING,
	NC_BLOB_VERIFIED,
	NC_BLOB_WRONG, /* it is whole, with another digest; the writer may start it over */
	NC_BLOB_FAILED,
};

struct nc_blob {
	struct nc_oci_digest digest;
	uint64_t size;
	struct nc_repository repository;
	int fd;

	/* Only the writer changes these. Others read the atomic ones, or take the spool's lock. */
	EVP_MD_CTX *hash;
	_Atomic enum nc_blob_state state;
	_Atomic uint64_t filled;
	_Atomic uint64_t offered; /* all the bytes that were put, those that it had already too */
	unsigned int attempt;	  /* rises each time that it starts over */
	uint64_t hidden_until_ns; /* readers get nothing before then, unless it is verified */
	int err;		  /* minus an HTTP status */
	struct nc_error error;

	LIST_ENTRY(nc_blob) link;
	pthread_cond_t changed;
	unsigned int holders;
	uint64_t used_ns;
};

/* Tries to make a file in the settings' folder. */
int nc_spool_check(const struct nc_gateway_settings *settings, struct nc_error *error);

/* Drops the blobs that nobody has used for a while. */
void nc_spool_expire(void);

/* Returns the blob held, or NULL. */
struct nc_blob *nc_blob_find(const struct nc_oci_digest *digest);

/*
 * Finds or makes it. If *@is_new, it is held once more for the writer that the caller must start.
 * Returns NULL if there are too many.
 */
struct nc_blob *nc_blob_open(const struct nc_repository *repository,
			     const struct nc_oci_digest *digest, uint64_t size, bool *is_new);

void nc_blob_release(struct nc_blob *blob);

/* The writer's. This fails the blob if all readers have left, or the folder has no room for it. */
void nc_blob_begin(struct nc_blob *blob);

/* Skips what it has, and what is past its end. Returns whether it is still filling. */
bool nc_blob_put(struct nc_blob *blob, uint64_t offset, const void *data, size_t bytes);

void nc_blob_hide(struct nc_blob *blob, uint64_t until_ns);
void nc_blob_start_over(struct nc_blob *blob);
void nc_blob_fail(struct nc_blob *blob, int err, const struct nc_error *error);

/* Its owner holds the blob, and sets the first three. */
struct nc_blob_reader {
	struct nc_blob *blob;
	uint64_t offset, end;
	bool has_read;
	unsigned int attempt; /* which those bytes were from */
};

/*
 * Waits until @until_ns at most, and returns how many bytes can be read now. Fails with minus an
 * HTTP status if the blob has failed, or if what was read of it may have been wrong.
 */
int64_t nc_blob_await(struct nc_blob_reader *reader, uint64_t until_ns, struct nc_error *error);

/* The same, and reads up to @room of them. */
ssize_t nc_blob_read(struct nc_blob_reader *reader, void *data, size_t room, uint64_t until_ns,
		     struct nc_error *error);

#endif
