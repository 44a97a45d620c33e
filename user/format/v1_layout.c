#include "format/v1_layout.h"

#include <errno.h>
#include <openssl/evp.h>
#include <stdlib.h>

static uint32_t records_bytes(const struct nc_v1_run *run)
{
	return run->bytes + run->pieces * NC_HASH_BYTES;
}

static struct nc_v1_run take_run(const struct nc_manifest *manifest, struct nc_block_place *at)
{
	struct nc_v1_run run = {};

	for (uint64_t rest; (rest = nc_place_find(manifest, at));) {
		uint32_t size = MIN(rest, NC_BLOCK_BYTES);

		if (records_bytes(&run) + NC_HASH_BYTES + size > NC_RECORDS_BYTES)
			break;
		if (!run.pieces++)
			run.first = *at;
		run.bytes += size;
		at->offset += size;
	}
	return run;
}

int nc_v1_layout_build(struct nc_v1_layout *layout, const struct nc_manifest *manifest,
		       struct nc_error *error)
{
	/* Any two segments in a row hold more than one could. */
	uint64_t total = manifest->content_bytes + manifest->content_bytes / 65536 +
			 (uint64_t)manifest->files * NC_HASH_BYTES;
	struct nc_block_place at = {};
	uint64_t count = 0;

	*layout = (struct nc_v1_layout){
		.manifest = manifest,
		.listing_segments = nc_listing_segments(manifest->encoded_bytes),
		.runs = calloc(2 * (total / NC_RECORDS_BYTES + 1), sizeof(*layout->runs)),
	};
	if (!layout->runs)
		return nc_fail(error, ENOMEM, "no memory for the list of segments");
	for (struct nc_v1_run run; (run = take_run(manifest, &at)).pieces;)
		layout->runs[count++] = run;
	layout->segments = layout->listing_segments + count;
	return 0;
}

void nc_v1_layout_free(struct nc_v1_layout *layout)
{
	free(layout->runs);
	*layout = (struct nc_v1_layout){};
}

const struct nc_v1_run *nc_v1_layout_run(const struct nc_v1_layout *layout, uint64_t number)
{
	if (number < layout->listing_segments || number >= layout->segments)
		return NULL;
	return &layout->runs[number - layout->listing_segments];
}

/* Works out every hash, and either stores it or compares it with the one that is there. */
static bool hash_records(const struct nc_v1_layout *layout, const struct nc_segment *segment,
			 bool store, uint8_t *digest)
{
	const struct nc_v1_run *run = nc_v1_layout_run(layout, segment->number);
	struct nc_block_id *hashes = calloc(run->pieces, sizeof(*hashes)), *hash = hashes;
	uint8_t *at = nc_segment_body(segment);
	struct nc_piece piece = { .at = run->first };
	EVP_MD_CTX *context = EVP_MD_CTX_new();
	bool good = hashes && context && EVP_DigestInit_ex2(context, EVP_sha256(), NULL);

	for (; good && nc_piece_next(layout->manifest, &piece, run->bytes); hash++) {
		good = EVP_DigestInit_ex2(context, NULL, NULL) &&
		       EVP_DigestUpdate(context, at, piece.bytes) &&
		       EVP_DigestFinal_ex(context, hash->bytes, NULL) &&
		       (store || !memcmp(at - NC_HASH_BYTES, hash, NC_HASH_BYTES));
		if (store)
			memcpy(at - NC_HASH_BYTES, hash, NC_HASH_BYTES);
		at += piece.bytes + NC_HASH_BYTES;
	}
	good = good && nc_segment_digest(segment, hashes, run->pieces, digest);
	EVP_MD_CTX_free(context);
	free(hashes);
	return good;
}

static uint32_t segment_bytes(const struct nc_v1_layout *layout, uint64_t number)
{
	return sizeof(struct nc_segment_head) + records_bytes(nc_v1_layout_run(layout, number));
}

bool nc_v1_segment_hash(const struct nc_v1_layout *layout, struct nc_segment *segment)
{
	*nc_segment_head(segment) = (struct nc_segment_head){ .kind = NC_SEGMENT_V1_PIECES };
	segment->bytes = segment_bytes(layout, segment->number);
	return hash_records(layout, segment, true, nc_segment_head(segment)->digest);
}

bool nc_v1_segment_verify(const struct nc_v1_layout *layout, const struct nc_segment *segment)
{
	uint8_t digest[NC_HASH_BYTES];

	return segment->bytes == segment_bytes(layout, segment->number) &&
	       hash_records(layout, segment, false, digest) &&
	       !memcmp(digest, nc_segment_head(segment)->digest, sizeof(digest));
}
