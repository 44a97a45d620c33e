#include "crypto/sha256.h"

#include <openssl/sha.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/ipsec_mb.h"

static bool hash_in_turn(const struct nc_sha256_message *messages, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (!SHA256(messages[i].data, messages[i].bytes, messages[i].digest))
			return false;
	}
	return true;
}

#ifdef NC_IPSEC_MB
#define PROBE_BYTES (UINT16_MAX + 200)

/* A manager serves one thread at a time, and is slow to set up, so idle ones are kept. */
static IMB_MGR *_Atomic idle_managers[8];
static bool lanes_work;

/* In version 1.3, only the manager for SSE uses the SHA instructions. */
static IMB_MGR *take_manager(void)
{
	IMB_MGR *manager = NULL;

	for (size_t i = 0; !manager && i < ARRAY_SIZE(idle_managers); i++)
		manager = atomic_exchange(&idle_managers[i], NULL);
	if (!manager && (manager = alloc_mb_mgr(0)))
		init_mb_mgr_sse(manager);
	return manager;
}

static void put_manager(IMB_MGR *manager)
{
	for (size_t i = 0; manager && i < ARRAY_SIZE(idle_managers); i++)
		manager = atomic_exchange(&idle_managers[i], manager);
	if (manager)
		free_mb_mgr(manager);
}

static size_t count_completed(IMB_MGR *manager, const IMB_JOB *job)
{
	size_t count = 0;

	for (; job; job = IMB_GET_COMPLETED_JOB(manager))
		count += job->status == IMB_STATUS_COMPLETED;
	return count;
}

/*
 * The library's check of a job refuses 64 KiB or more, which is the limit of its HMAC. Its plain
 * SHA-256 counts in 64 bits, so the check is left out, and probe() tries a longer message.
 */
static bool hash_in_lanes(const struct nc_sha256_message *messages, size_t count)
{
	IMB_MGR *manager = take_manager();
	size_t completed = 0;
	IMB_JOB *job;

	if (!manager)
		return false;
	for (size_t i = 0; i < count; i++) {
		*IMB_GET_NEXT_JOB(manager) = (IMB_JOB){
			.cipher_mode = IMB_CIPHER_NULL,
			.cipher_direction = IMB_DIR_ENCRYPT,
			.chain_order = IMB_ORDER_HASH_CIPHER,
			.hash_alg = IMB_AUTH_SHA_256,
			.src = messages[i].data,
			.msg_len_to_hash_in_bytes = messages[i].bytes,
			.auth_tag_output = messages[i].digest,
			.auth_tag_output_len_in_bytes = SHA256_DIGEST_LENGTH,
		};
		completed += count_completed(manager, IMB_SUBMIT_JOB_NOCHECK(manager));
	}
	while ((job = IMB_FLUSH_JOB(manager)))
		completed += count_completed(manager, job);
	put_manager(manager);
	return completed == count;
}

/* The lanes are used only if they agree with OpenSSL. */
static void probe(void)
{
	uint8_t *data = malloc(PROBE_BYTES), digests[4][SHA256_DIGEST_LENGTH] = {};
	struct nc_sha256_message messages[4];

	for (size_t i = 0; data && i < PROBE_BYTES; i++)
		data[i] = i % 251;
	for (size_t i = 0; i < ARRAY_SIZE(messages); i++)
		messages[i] =
			(struct nc_sha256_message){ data, PROBE_BYTES - i % 2 * 77, digests[i] };
	lanes_work = data && imb_get_feature_flags() & IMB_FEATURE_SHANI &&
		     hash_in_lanes(messages, 2) && hash_in_turn(messages + 2, 2) &&
		     !memcmp(digests, digests + 2, sizeof(digests) / 2);
	free(data);
}

bool nc_sha256_has_lanes(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	return nc_ipsec_mb_is_usable() && !pthread_once(&once, probe) && lanes_work;
}

static int longest_first(const void *a, const void *b)
{
	const struct nc_sha256_message *first = a, *second = b;

	return (first->bytes < second->bytes) - (first->bytes > second->bytes);
}

/* A lane takes the next message when it is free, so the shortest go last to even the two out. */
bool nc_sha256_each(struct nc_sha256_message *messages, size_t count)
{
	if (count < 2 || !nc_sha256_has_lanes())
		return hash_in_turn(messages, count);
	qsort(messages, count, sizeof(*messages), longest_first);
	return hash_in_lanes(messages, count) || hash_in_turn(messages, count);
}
#else
bool nc_sha256_has_lanes(void)
{
	return false;
}

bool nc_sha256_each(struct nc_sha256_message *messages, size_t count)
{
	return hash_in_turn(messages, count);
}
#endif
