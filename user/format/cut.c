#include "format/cut.h"

#include <stdlib.h>

#define WINDOW_BYTES 64		  /* that the rolling hash depends on */
#define READ_BYTES   (128U << 10) /* at a time while looking, as what follows a cut is read again */
#define PACK_BITS    19		  /* a pack weighs 512 KiB on average */
#define FILE_WEIGHT  512	  /* added to its size, so that tiny files are cut too */
#define ZEROS_STRIDE                                                                        \
	(256U << 20)	    /* a run ends at each multiple, so that none takes long to read \
			     */
#define PAGE_CUT_BITS 3	    /* one page in eight may end a block of an image */
#define LANE_BYTES    2048U /* see may_have_cut() */
#define STEP_BYTES    4
#define GOLDEN_RATIO  0x9e3779b97f4a7c15

/* The rolling hash is Gear. Its table is the first outputs of SplitMix64, from a state of 0. */
static uint64_t gear[256];
static uint64_t step_gear[STEP_BYTES][256]; /* shifted by the bytes that follow in a step */

__attribute__((constructor)) static void fill_gear(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(gear); i++) {
		uint64_t mix = (i + 1) * GOLDEN_RATIO;

		mix = (mix ^ mix >> 30) * 0xbf58476d1ce4e5b9;
		mix = (mix ^ mix >> 27) * 0x94d049bb133111eb;
		gear[i] = mix ^ mix >> 31;
		for (int byte = 0; byte < STEP_BYTES; byte++)
			step_gear[byte][i] = gear[i] << (STEP_BYTES - 1 - byte);
	}
}

/* The hash of the bytes before @next, as far as they still count once @next has been added. */
static uint64_t hash_before(const uint8_t *next)
{
	uint64_t hash = 0;

	for (const uint8_t *at = next - WINDOW_BYTES + 1; at < next; at++)
		hash = 2 * hash + gear[*at];
	return hash;
}

/*
 * Returns false only if no byte of the two lanes at @data brings the hash below @limit. Each byte
 * of the plain loop waits for a shift and an addition. Here two lanes run side by side and shift
 * once in a step, which halves the time. Within a step the hash's top bits are lost, so the answer
 * is now and then true for no reason. Inlined, it would run out of registers.
 */
static __attribute__((noinline)) bool may_have_cut(const uint8_t *data, uint64_t limit)
{
	uint64_t first = hash_before(data), second = hash_before(data + LANE_BYTES);

	for (const uint8_t *at = data; at < data + LANE_BYTES; at += STEP_BYTES) {
		uint32_t word;

		memcpy(&word, at, sizeof(word));
		word = le32toh(word);
		first <<= STEP_BYTES;
		second <<= STEP_BYTES;
#pragma GCC unroll 4
		for (int byte = 0; byte < STEP_BYTES; byte++, word >>= 8) {
			first += step_gear[byte][word & 0xff];
			if (__builtin_expect(first < limit << (STEP_BYTES - 1 - byte), 0))
				return true;
			second += step_gear[byte][at[LANE_BYTES + byte]];
			if (__builtin_expect(second < limit << (STEP_BYTES - 1 - byte), 0))
				return true;
		}
	}
	return false;
}

/* Returns the first size from @from to @to at which the top @bits of the hash are 0, or else 0. */
static uint32_t find_cut(const uint8_t *data, uint32_t from, uint32_t to, unsigned int bits)
{
	uint64_t limit = 1ULL << (64 - bits), hash;

	for (uint32_t at = from - 1, end; at < to; at = end) {
		end = MIN(at + 2 * LANE_BYTES, to);
		if (end - at == 2 * LANE_BYTES && !may_have_cut(data + at, limit))
			continue;
		for (hash = hash_before(data + at); at < end; at++) {
			hash = 2 * hash + gear[data[at]];
			if (hash < limit)
				return at + 1;
		}
	}
	return 0;
}

/* The same for an image: sizes are whole pages, and the hash is of bytes spread over the last. */
static uint32_t find_page_cut(const uint8_t *data, uint32_t from, uint32_t to)
{
	for (uint32_t size = roundup(from, NC_PAGE_BYTES); size <= to; size += NC_PAGE_BYTES) {
		uint64_t hash = 0;

		for (size_t at = size - NC_PAGE_BYTES; at < size;
		     at += NC_PAGE_BYTES / WINDOW_BYTES)
			hash = 2 * hash + gear[data[at]];
		if (!(hash >> (64 - PAGE_CUT_BITS)))
			return size;
	}
	return 0;
}

/* roundup() would drop the high bits of @offset, for a unit of 32 bits. */
static uint64_t next_multiple(uint64_t offset, uint64_t unit)
{
	return howmany(offset, unit) * unit;
}

/* The bytes in whole pages of zeros at the start of @data. Its last page may be short. */
static size_t leading_zeros(const uint8_t *data, size_t bytes)
{
	size_t done = 0;

	while (done < bytes && nc_is_zeros(data + done, MIN(bytes - done, NC_PAGE_BYTES)))
		done += NC_PAGE_BYTES;
	return MIN(done, bytes);
}

/* The same for the file between two page boundaries. Returns the count, or a failure. */
static int64_t count_zeros(const struct nc_cut_file *file, uint64_t start, uint64_t end)
{
	uint8_t data[NC_LEAST_ZEROS_BYTES];
	uint64_t at = start;

	for (end = MIN(end, file->size); at < end;) {
		int64_t hole = file->hole_at(file->owner, at);
		size_t bytes = MIN(end - at, sizeof(data)), zeros;
		int err;

		if (hole < 0)
			return hole;
		if (hole >= NC_PAGE_BYTES) {
			at += MIN(hole - hole % NC_PAGE_BYTES, (int64_t)(end - at));
			continue;
		}
		err = file->read(file->owner, at, data, bytes);
		if (err)
			return err;
		zeros = leading_zeros(data, bytes);
		at += zeros;
		if (zeros < bytes)
			break;
	}
	return at - start;
}

/*
 * Moves @page on to where the first run of zeros begins, and returns 1; or to @before or beyond,
 * and returns 0. @data has the file's bytes from @offset to @end.
 */
static int find_zeros(const struct nc_cut_file *file, const uint8_t *data, uint64_t offset,
		      uint64_t end, uint64_t before, uint64_t *page)
{
	while (*page < before) {
		int64_t zeros = leading_zeros(data + (*page - offset), end - *page);

		if (*page + zeros == end && zeros < NC_LEAST_ZEROS_BYTES)
			zeros = count_zeros(file, *page, *page + NC_LEAST_ZEROS_BYTES);
		if (zeros < 0 || zeros >= NC_LEAST_ZEROS_BYTES)
			return zeros < 0 ? (int)zeros : 1;
		*page += zeros + NC_PAGE_BYTES;
	}
	return 0;
}

/* Returns the size of the block at @offset, 0 if a run of zeros begins there, or a failure. */
static int read_block(const struct nc_cut_file *file, uint64_t offset, uint8_t *data)
{
	uint32_t least = file->image ? NC_LEAST_IMAGE_BLOCK_BYTES : 1U << file->bits, cut = 0;
	uint32_t most = MIN(file->size - offset, 4 * least);
	uint64_t page = next_multiple(offset, NC_PAGE_BYTES);

	for (uint32_t have = 0, end; !cut && have < most; have = end) {
		uint32_t from = MAX(have + 1, least);
		int ret;

		end = MIN(MAX(have, least) + MIN(least, READ_BYTES), most);
		ret = file->read(file->owner, offset + have, data + have, end - have);
		if (ret)
			return ret;
		if (from <= end)
			cut = file->image ? find_page_cut(data, from, end)
					  : find_cut(data, from, end, file->bits);
		ret = find_zeros(file, data, offset, offset + end, offset + (cut ?: end), &page);
		if (ret)
			return ret < 0 ? ret : (int)(page - offset);
	}
	return cut ?: most;
}

int nc_cut_next(const struct nc_cut_file *file, uint64_t offset, uint8_t *data,
		struct nc_block_ref *ref)
{
	int64_t hole = offset % NC_PAGE_BYTES ? 0 : file->hole_at(file->owner, offset), zeros;
	int bytes = hole < 0			  ? (int)hole
		    : hole < NC_LEAST_ZEROS_BYTES ? read_block(file, offset, data)
						  : 0;

	if (bytes) {
		*ref = (struct nc_block_ref){ .bytes = htobe32(MAX(bytes, 0)) };
		return MIN(bytes, 0);
	}
	/* The first of them have been seen, and are not read again. */
	offset += NC_LEAST_ZEROS_BYTES;
	zeros = count_zeros(file, offset, next_multiple(offset, ZEROS_STRIDE));
	*ref = nc_zeros_ref(NC_LEAST_ZEROS_BYTES + MAX(zeros, 0));
	return (int)MIN(zeros, 0);
}

/* FNV-1a of each path below its top-level name, so that renaming a tree moves no cut. */
uint64_t *nc_cut_hash_paths(const struct nc_manifest *manifest)
{
	uint64_t *paths = calloc(manifest->count, sizeof(*paths));

	for (uint32_t i = 0; paths && i < manifest->count; i++) {
		const struct nc_entry *entry = &manifest->entries[i];
		uint64_t hash = 0xcbf29ce484222325;

		if (entry->parent != NC_NO_PARENT)
			hash = paths[entry->parent];
		if (entry->parent != NC_NO_PARENT || entry->kind != NC_ENTRY_DIRECTORY)
			for (size_t at = 0, end = strlen(entry->name); at <= end; at++)
				hash = (hash ^ (uint8_t)entry->name[at]) * 0x100000001b3;
		paths[i] = hash;
	}
	return paths;
}

/* Depends on nothing but the file itself, so other files come and go without moving this cut. */
static bool ends_pack(uint64_t path, uint32_t bytes)
{
	return (path ^ path >> 32) * GOLDEN_RATIO >> (64 - PACK_BITS) < bytes + FILE_WEIGHT;
}

uint32_t nc_cut_pack(const struct nc_manifest *manifest, const uint64_t *paths, uint32_t entry)
{
	uint32_t total = 0;

	for (; entry < manifest->count; entry++) {
		uint64_t size = manifest->entries[entry].size;

		if (size >= NC_LARGE_FILE_BYTES || total + size > NC_BLOCK_BYTES)
			break;
		total += size;
		if (size && ends_pack(paths[entry], size))
			break;
	}
	return total;
}
