#include "format/root.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>

#include "format/cut.h"

#define HASH_SHA256	 1
#define HASH_ENCRYPTED	 2  /* SHA-256 of the bytes as they are stored under a secret */
#define LEAST_FILE_BYTES 29 /* of its entry in a listing */

static const char magic[7] = "nc-root";

struct root_head {
	char magic[sizeof(magic)];
	uint8_t version;
	__be64 content_bytes;
	__be32 files, blocks, listing_bytes;

	/* From version 2. */
	uint8_t hash; /* by which its blocks are named */
	uint8_t cut_bits;
	uint8_t reserved[2];
} __attribute__((packed));

static size_t head_bytes(unsigned int version)
{
	return version == 1 ? offsetof(struct root_head, hash) : sizeof(struct root_head);
}

/* The content's refs and the listing are parts. One that is small lies in the root itself. */
struct part {
	size_t bytes;
	size_t most_inline, cut;
};

static struct part refs_part(uint32_t count)
{
	return (struct part){ count * sizeof(struct nc_block_ref),
			      1024 * sizeof(struct nc_block_ref), NC_TABLE_BYTES };
}

/* Nodes read the root, so an encrypted listing is never in it. */
static struct part listing_part(size_t bytes, bool encrypted)
{
	return (struct part){ bytes, encrypted ? 0 : 64 << 10, NC_BLOCK_BYTES };
}

static uint32_t blocks_of(struct part part)
{
	return part.bytes > part.most_inline ? howmany(part.bytes, part.cut) : 0;
}

static size_t bytes_in_root(struct part part)
{
	return blocks_of(part) * sizeof(struct nc_block_ref) ?: part.bytes;
}

static size_t block_bytes(struct part part, uint32_t index)
{
	return MIN(part.cut, part.bytes - index * part.cut);
}

static int write_part(uint8_t *to, struct part part, const uint8_t *from,
		      const struct nc_secret *secret, nc_root_block_fn *name, void *owner)
{
	int err = 0;

	if (part.bytes && !blocks_of(part))
		memcpy(to, from, part.bytes);
	for (uint32_t i = 0; !err && i < blocks_of(part); i++)
		err = name(owner, secret, (struct nc_block_ref *)to + i, from + i * part.cut,
			   block_bytes(part, i));
	return err;
}

int nc_root_write(uint8_t *data, const struct nc_root_content *content, nc_root_block_fn *name,
		  void *owner)
{
	const struct nc_manifest *manifest = content->manifest;
	struct part refs = refs_part(content->count),
		    listing = listing_part(manifest->encoded_bytes, content->secret);
	struct root_head head = {
		.version = content->cut_bits ? 2 : 1,
		.content_bytes = htobe64(manifest->content_bytes),
		.files = htobe32(manifest->files),
		.blocks = htobe32(content->count),
		.listing_bytes = htobe32(manifest->encoded_bytes),
		.hash = content->secret ? HASH_ENCRYPTED : HASH_SHA256,
		.cut_bits = content->cut_bits,
	};
	size_t listing_start = head_bytes(head.version) + bytes_in_root(refs);
	int err;

	memcpy(head.magic, magic, sizeof(magic));
	err = write_part(mempcpy(data, &head, head_bytes(head.version)), refs,
			 (const uint8_t *)content->blocks, NULL, name, owner);
	err = err
		      ?: write_part(data + listing_start, listing, manifest->encoded,
				    content->secret, name, owner);
	return err ?: (int)(listing_start + bytes_in_root(listing));
}

int nc_root_name_block(void *error, const struct nc_secret *secret, struct nc_block_ref *ref,
		       const void *data, size_t bytes)
{
	ref->bytes = htobe32(bytes);
	return nc_record_name(secret, &ref->id, data, bytes) ? 0 : nc_block_fail_hash(error);
}

int nc_root_name(struct nc_block_ref *ref, const struct nc_root_content *content,
		 struct nc_error *error)
{
	uint8_t *data = malloc(NC_BLOCK_BYTES);
	int ret;

	if (!data)
		return nc_fail(error, ENOMEM, "no memory for the root block");
	ret = nc_root_write(data, content, nc_root_name_block, error);
	ret = ret < 0 ? ret : nc_block_make_ref(ref, data, ret, error);
	free(data);
	return ret;
}

bool nc_root_extend(struct nc_block_id *root, const struct nc_block_id *block)
{
	const struct nc_block_id pair[] = { *root, *block };

	return nc_block_name(root, pair, sizeof(pair));
}

uint64_t nc_root_most_blocks(uint64_t content_bytes, uint32_t files, unsigned int cut_bits)
{
	uint64_t whole = content_bytes / (cut_bits ? NC_LEAST_IMAGE_BLOCK_BYTES : NC_BLOCK_BYTES);

	/* Each run of zeros also cuts a block short. */
	return MIN(content_bytes,
		   files + whole + (cut_bits ? 2 * (content_bytes / NC_LEAST_ZEROS_BYTES) : 0));
}

static int damaged(struct nc_error *error, const char *fault)
{
	return nc_fail(error, EBADMSG, "the publication's root block %s", fault);
}

static int check_totals(const struct nc_root *root, struct nc_error *error)
{
	uint64_t content = root->content_bytes;

	if (content > NC_MANIFEST_MAX_CONTENT || root->files > NC_MANIFEST_MAX_ENTRIES ||
	    root->total_listing_bytes > NC_MANIFEST_MAX_BYTES)
		return nc_fail(
			error, E2BIG,
			"the publication is over the limits of %llu TiB, %u entries and a listing of %llu MiB",
			NC_MANIFEST_MAX_CONTENT >> 40, NC_MANIFEST_MAX_ENTRIES,
			NC_MANIFEST_MAX_BYTES >> 20);
	if (root->total_listing_bytes <= (size_t)root->files * LEAST_FILE_BYTES)
		return damaged(error, "has too short a listing for its files");
	if (root->total_blocks < (root->cut_bits ? !!content : howmany(content, NC_BLOCK_BYTES)) ||
	    (content && !root->files) ||
	    root->total_blocks > nc_root_most_blocks(content, root->files, root->cut_bits))
		return damaged(error, "has a number of blocks that does not suit its content");
	return 0;
}

static bool is_cut_right(struct part part, const struct nc_block_ref *refs)
{
	for (uint32_t i = 0; i < blocks_of(part); i++)
		if (be32toh(refs[i].bytes) != block_bytes(part, i) ||
		    nc_block_is_segment(&refs[i].id))
			return false;
	return true;
}

static int find_parts(struct nc_root *root, const uint8_t *at, size_t bytes, struct nc_error *error)
{
	struct part refs = refs_part(root->total_blocks);
	struct part listing = listing_part(root->total_listing_bytes, root->encrypted);
	uint64_t content = 0;

	if (bytes != bytes_in_root(refs) + bytes_in_root(listing))
		return damaged(error, "is not of the size that its header says");
	root->table_count = blocks_of(refs);
	root->listing_count = blocks_of(listing);
	if (root->table_count) {
		root->tables = (const struct nc_block_ref *)at;
	} else {
		root->blocks = (const struct nc_block_ref *)at;
		root->block_count = root->total_blocks;
	}
	at += bytes_in_root(refs);
	if (root->listing_count) {
		root->listings = (const struct nc_block_ref *)at;
	} else {
		root->listing = at;
		root->listing_bytes = listing.bytes;
	}
	if (!is_cut_right(refs, root->tables) || !is_cut_right(listing, root->listings))
		return damaged(error, "names a table or a piece of the listing wrongly");
	if (!root->block_count)
		return 0;
	for (uint32_t i = 0; i < root->block_count; i++) {
		if (!root->cut_bits && nc_ref_is_zeros(&root->blocks[i]))
			return damaged(error, "has a run of zeros, which version 1 cannot");
		content += MIN(nc_ref_length(&root->blocks[i]), NC_MANIFEST_MAX_CONTENT + 1);
	}
	if (content != root->content_bytes)
		return damaged(error, "has blocks that do not add up to its content");
	return MIN(nc_table_check(root->blocks, refs.bytes, error), 0);
}

int nc_root_parse(struct nc_root *root, const void *data, size_t bytes, struct nc_error *error)
{
	const struct root_head *head = data;

	*root = (struct nc_root){};
	if (bytes <= sizeof(magic) || memcmp(head->magic, magic, sizeof(magic)) != 0)
		return damaged(error, "is not a root block");
	if (head->version != 1 && head->version != 2)
		return nc_fail(error, EPROTONOSUPPORT,
			       "the publication has version %u; use a later release",
			       head->version);
	if (bytes < head_bytes(head->version))
		return damaged(error, "is truncated");
	if (head->version > 1 && ((head->hash != HASH_SHA256 && head->hash != HASH_ENCRYPTED) ||
				  !nc_cut_bits_are_known(head->cut_bits)))
		return nc_fail(
			error, EPROTONOSUPPORT,
			"the publication is hashed or cut in an unknown way; use a later release");
	root->cut_bits = head->version > 1 ? head->cut_bits : 0;
	root->encrypted = head->version > 1 && head->hash == HASH_ENCRYPTED;
	root->content_bytes = be64toh(head->content_bytes);
	root->files = be32toh(head->files);
	root->total_blocks = be32toh(head->blocks);
	root->total_listing_bytes = be32toh(head->listing_bytes);
	return check_totals(root, error)
		       ?: find_parts(root, (const uint8_t *)data + head_bytes(head->version),
				     bytes - head_bytes(head->version), error);
}

int nc_table_check(const void *data, size_t bytes, struct nc_error *error)
{
	const struct nc_block_ref *refs = data;
	size_t count = bytes / sizeof(*refs);

	if (!count || bytes % sizeof(*refs) || bytes > NC_TABLE_BYTES)
		return nc_fail(error, EBADMSG, "a table of blocks cannot have %zu bytes", bytes);
	for (size_t i = 0; i < count; i++) {
		uint32_t size = be32toh(refs[i].bytes);

		if (nc_ref_is_zeros(&refs[i]) && nc_ref_length(&refs[i]) <= NC_MANIFEST_MAX_CONTENT)
			continue;
		if (!size || size > NC_BLOCK_BYTES)
			return nc_fail(error, EBADMSG, "the publication lists a block of %u bytes",
				       size);
		/* Nodes do not verify what goes by such an ID. */
		if (nc_block_is_segment(&refs[i].id))
			return nc_fail(error, EBADMSG,
				       "the publication lists a multicast segment as a block");
	}
	return count;
}
