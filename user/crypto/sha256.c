#include "crypto/sha256.h"

#include <openssl/sha.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/ipsec_mb.h"

static void leave(struct nc_sha256_message *message, bool hashed, struct nc_sha256_messages *left)
{
	message->hashed = hashed;
	SLIST_INSERT_HEAD(left, message, link);
}

#ifdef NC_IPSEC_MB
#define PROBE_BYTES (UINT16_MAX + 200)

static bool lanes_work;

/* In version 1.3, only the manager for SSE uses the SHA instructions. */
static IMB_MGR *make_manager(void)
{
	IMB_MGR *manager = alloc_mb_mgr(0);

	if (manager)
		init_mb_mgr_sse(manager);
	return manager;
}

/* The library gives jobs back in order, so their status tells sooner which have ended. */
static void free_lanes(struct nc_sha256_lanes *lanes, struct nc_sha256_messages *left)
{
	for (unsigned int i = lanes->taken; i--;) {
		struct nc_sha256_lane *lane = &lanes->lanes[i];

		if (lane->job->status < IMB_STATUS_COMPLETED)
			continue;
		leave(lane->message, lane->job->status == IMB_STATUS_COMPLETED, left);
		*lane = lanes->lanes[--lanes->taken];
	}
}

void nc_sha256_flush(struct nc_sha256_lanes *lanes, struct nc_sha256_messages *left)
{
	while (lanes->manager && IMB_FLUSH_JOB(lanes->manager))
		;
	free_lanes(lanes, left);
}

/*
 * The library's check of a job refuses 64 KiB or more, which is the limit of its HMAC. Its plain
 * SHA-256 counts in 64 bits, so the check is left out, and probe() tries longer messages.
 */
static bool take_lane(struct nc_sha256_lanes *lanes, struct nc_sha256_message *message,
		      struct nc_sha256_messages *left)
{
	IMB_MGR *manager = lanes->manager = lanes->manager ?: make_manager();
	IMB_JOB *job;

	if (!manager)
		return false;
	if (lanes->taken == ARRAY_SIZE(lanes->lanes))
		nc_sha256_flush(lanes, left);
	job = IMB_GET_NEXT_JOB(manager);
	*job = (IMB_JOB){
		.cipher_mode = IMB_CIPHER_NULL,
		.cipher_direction = IMB_DIR_ENCRYPT,
		.chain_order = IMB_ORDER_HASH_CIPHER,
		.hash_alg = IMB_AUTH_SHA_256,
		.src = message->data,
		.msg_len_to_hash_in_bytes = message->bytes,
		.auth_tag_output = message->digest,
		.auth_tag_output_len_in_bytes = sizeof(message->digest),
	};
	lanes->lanes[lanes->taken++] = (struct nc_sha256_lane){ message, job };
	for (job = IMB_SUBMIT_JOB_NOCHECK(manager); job; job = IMB_GET_COMPLETED_JOB(manager))
		;
	free_lanes(lanes, left);
	return true;
}

/* The lanes are used only if they agree with OpenSSL. */
static void probe(void)
{
	uint8_t *data = malloc(PROBE_BYTES), right[SHA256_DIGEST_LENGTH];
	struct nc_sha256_message messages[] = { { .data = data, .bytes = PROBE_BYTES },
						{ .data = data, .bytes = PROBE_BYTES - 77 } };
	struct nc_sha256_messages left = {};
	struct nc_sha256_lanes lanes = {};

	lanes_work = data && imb_get_feature_flags() & IMB_FEATURE_SHANI;
	for (size_t i = 0; lanes_work && i < PROBE_BYTES; i++)
		data[i] = i % 251;
	for (size_t i = 0; lanes_work && i < ARRAY_SIZE(messages); i++)
		lanes_work = take_lane(&lanes, &messages[i], &left);
	nc_sha256_flush(&lanes, &left);
	for (size_t i = 0; lanes_work && i < ARRAY_SIZE(messages); i++)
		lanes_work = messages[i].hashed && SHA256(data, messages[i].bytes, right) &&
			     !memcmp(messages[i].digest, right, sizeof(right));
	nc_sha256_free(&lanes);
	free(data);
}

bool nc_sha256_has_lanes(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	return nc_ipsec_mb_is_usable() && !pthread_once(&once, probe) && lanes_work;
}

void nc_sha256_add(struct nc_sha256_lanes *lanes, struct nc_sha256_message *message,
		   struct nc_sha256_messages *left)
{
	if (!nc_sha256_has_lanes() || !take_lane(lanes, message, left))
		leave(message, false, left);
}

void nc_sha256_free(struct nc_sha256_lanes *lanes)
{
	if (lanes->manager)
		free_mb_mgr(lanes->manager);
	*lanes = (struct nc_sha256_lanes){};
}
#else
bool nc_sha256_has_lanes(void)
{
	return false;
}

void nc_sha256_add(struct nc_sha256_lanes *lanes UNUSED, struct nc_sha256_message *message,
		   struct nc_sha256_messages *left)
{
	leave(message, false, left);
}

void nc_sha256_flush(struct nc_sha256_lanes *lanes UNUSED, struct nc_sha256_messages *left UNUSED)
{
}

void nc_sha256_free(struct nc_sha256_lanes *lanes UNUSED)
{
}
#endif
