#include "format/segment.h"

#include <endian.h>
#include <openssl/evp.h>
#include <string.h>

static bool hash(EVP_MD_CTX *context, const uint8_t *data, size_t bytes, uint8_t *digest)
{
	return EVP_DigestInit_ex2(context, NULL, NULL) && EVP_DigestUpdate(context, data, bytes) &&
	       EVP_DigestFinal_ex(context, digest, NULL);
}

/* Works out every hash, and either stores it or compares it with the one that is there. */
static bool walk(const struct nc_segment *segment, const uint32_t *sizes, size_t count, bool store,
		 EVP_MD_CTX *whole_hash, EVP_MD_CTX *record)
{
	struct nc_segment_head *head = nc_segment_head(segment);
	const __be64 place[] = { htobe64(segment->transfer), htobe64(segment->number),
				 htobe64(segment->bytes) };
	uint8_t *at = (uint8_t *)(head + 1), *end = segment->data + segment->bytes;
	uint8_t digest[NC_HASH_BYTES];

	if (!EVP_DigestUpdate(whole_hash, place, sizeof(place)) ||
	    !EVP_DigestUpdate(whole_hash, &head->value, sizeof(*head) - sizeof(head->digest)))
		return false;
	for (size_t i = 0; i < count; at += NC_HASH_BYTES + sizes[i++]) {
		if (end - at < NC_HASH_BYTES + (ptrdiff_t)sizes[i] ||
		    !hash(record, at + NC_HASH_BYTES, sizes[i], store ? at : digest) ||
		    (!store && memcmp(at, digest, NC_HASH_BYTES) != 0) ||
		    !EVP_DigestUpdate(whole_hash, at, NC_HASH_BYTES))
			return false;
	}
	return at == end && EVP_DigestFinal_ex(whole_hash, store ? head->digest : digest, NULL) &&
	       (store || !memcmp(head->digest, digest, NC_HASH_BYTES));
}

static bool run(const struct nc_segment *segment, const uint32_t *sizes, size_t count, bool store)
{
	EVP_MD_CTX *whole_hash = EVP_MD_CTX_new(), *record = EVP_MD_CTX_new();
	uint32_t whole = segment->bytes - NC_LEAST_SEGMENT;
	bool good = segment->bytes >= NC_LEAST_SEGMENT && whole_hash && record &&
		    EVP_DigestInit_ex2(whole_hash, EVP_sha256(), NULL) &&
		    EVP_MD_CTX_copy_ex(record, whole_hash) &&
		    walk(segment, count ? sizes : &whole, count ?: 1, store, whole_hash, record);

	EVP_MD_CTX_free(whole_hash);
	EVP_MD_CTX_free(record);
	return good;
}

bool nc_segment_hash(struct nc_segment *segment, const uint32_t *sizes, size_t count)
{
	return run(segment, sizes, count, true);
}

bool nc_segment_verify(const struct nc_segment *segment, const uint32_t *sizes, size_t count)
{
	return run(segment, sizes, count, false);
}
