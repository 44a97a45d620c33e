#include "crypto/gcm.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include "crypto/ipsec_mb.h"

struct library {
	const char *name;
	bool (*set_key)(struct nc_gcm *gcm, const uint8_t *key);
	bool (*seal)(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, uint8_t *tag);
	bool (*open)(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, const uint8_t *tag);
};

struct nc_gcm {
#ifdef NC_IPSEC_MB
	_Alignas(64) struct gcm_key_data key;
	struct gcm_context_data context;
#endif
	const struct library *library;
	EVP_CIPHER_CTX *evp;
};

static bool openssl_set_key(struct nc_gcm *gcm, const uint8_t *key)
{
	gcm->evp = gcm->evp ?: EVP_CIPHER_CTX_new();
	return gcm->evp &&
	       EVP_CipherInit_ex2(gcm->evp,
				  EVP_CIPHER_CTX_get0_cipher(gcm->evp) ? NULL : EVP_aes_256_gcm(),
				  key, NULL, 1, NULL);
}

static bool openssl_run(EVP_CIPHER_CTX *evp, const struct nc_gcm_packet *packet)
{
	int done;

	return EVP_CipherUpdate(evp, NULL, &done, packet->covered, packet->covered_bytes) &&
	       (!packet->bytes ||
		EVP_CipherUpdate(evp, packet->out, &done, packet->in, packet->bytes)) &&
	       EVP_CipherFinal_ex(evp, packet->out + packet->bytes, &done);
}

static bool openssl_seal(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, uint8_t *tag)
{
	return EVP_CipherInit_ex2(gcm->evp, NULL, NULL, packet->nonce, 1, NULL) &&
	       openssl_run(gcm->evp, packet) &&
	       EVP_CIPHER_CTX_ctrl(gcm->evp, EVP_CTRL_AEAD_GET_TAG, NC_GCM_TAG_BYTES, tag) > 0;
}

static bool openssl_open(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, const uint8_t *tag)
{
	return EVP_CipherInit_ex2(gcm->evp, NULL, NULL, packet->nonce, 0, NULL) &&
	       EVP_CIPHER_CTX_ctrl(gcm->evp, EVP_CTRL_AEAD_SET_TAG, NC_GCM_TAG_BYTES, (void *)tag) >
		       0 &&
	       openssl_run(gcm->evp, packet);
}

static const struct library openssl = { "OpenSSL", openssl_set_key, openssl_seal, openssl_open };

#ifdef NC_IPSEC_MB
/* Only its table of this CPU's functions is used, so all threads share it. */
static IMB_MGR *manager;

static void make_manager(void)
{
	manager = alloc_mb_mgr(0);
	if (!manager)
		return;
	init_mb_mgr_auto(manager, NULL);
	if (imb_get_errno(manager)) {
		free_mb_mgr(manager);
		manager = NULL;
	}
}

static bool ipsec_mb_set_key(struct nc_gcm *gcm, const uint8_t *key)
{
	IMB_AES256_GCM_PRE(manager, key, &gcm->key);
	return true;
}

static bool ipsec_mb_seal(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, uint8_t *tag)
{
	IMB_AES256_GCM_ENC(manager, &gcm->key, &gcm->context, packet->out, packet->in,
			   packet->bytes, packet->nonce, packet->covered, packet->covered_bytes,
			   tag, NC_GCM_TAG_BYTES);
	return true;
}

/* The library writes no tag if it refuses an argument, so the one to compare starts out wrong. */
static bool ipsec_mb_open(struct nc_gcm *gcm, const struct nc_gcm_packet *packet,
			  const uint8_t *tag)
{
	uint8_t right[NC_GCM_TAG_BYTES] = { ~tag[0] };

	IMB_AES256_GCM_DEC(manager, &gcm->key, &gcm->context, packet->out, packet->in,
			   packet->bytes, packet->nonce, packet->covered, packet->covered_bytes,
			   right, sizeof(right));
	return !CRYPTO_memcmp(right, tag, sizeof(right));
}

static const struct library *choose_library(void)
{
	static const struct library ipsec_mb = { "intel-ipsec-mb", ipsec_mb_set_key, ipsec_mb_seal,
						 ipsec_mb_open };
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	if (!nc_ipsec_mb_is_usable())
		return &openssl;
	pthread_once(&once, make_manager);
	return manager ? &ipsec_mb : &openssl;
}
#else
static const struct library *choose_library(void)
{
	return &openssl;
}
#endif

struct nc_gcm *nc_gcm_new(void)
{
	struct nc_gcm *gcm = aligned_alloc(_Alignof(struct nc_gcm), sizeof(*gcm));

	if (gcm)
		*gcm = (struct nc_gcm){ .library = choose_library() };
	return gcm;
}

void nc_gcm_free(struct nc_gcm *gcm)
{
	if (!gcm)
		return;
	EVP_CIPHER_CTX_free(gcm->evp);
	explicit_bzero(gcm, sizeof(*gcm));
	free(gcm);
}

bool nc_gcm_set_key(struct nc_gcm *gcm, const uint8_t *key)
{
	return gcm->library->set_key(gcm, key);
}

bool nc_gcm_seal(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, uint8_t *tag)
{
	return gcm->library->seal(gcm, packet, tag);
}

bool nc_gcm_open(struct nc_gcm *gcm, const struct nc_gcm_packet *packet, const uint8_t *tag)
{
	return gcm->library->open(gcm, packet, tag);
}

const char *nc_gcm_library(const struct nc_gcm *gcm)
{
	return gcm->library->name;
}
