#include "format/cut.h"

#include <stdlib.h>

#define WINDOW_BYTES 64		  /* that the rolling hash depends on */
#define READ_BYTES   (128U << 10) /* at a time while looking, as what follows a cut is read again */
#define PACK_BITS    19		  /* a pack weighs 512 KiB on average */
#define FILE_WEIGHT  512	  /* added to its size, so that tiny files are cut too */
#define GOLDEN_RATIO 0x9e3779b97f4a7c15

/* The rolling hash is Gear. Its table is the first outputs of SplitMix64, from a state of 0. */
static uint64_t gear[256];

__attribute__((constructor)) static void fill_gear(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(gear); i++) {
		uint64_t mix = (i + 1) * GOLDEN_RATIO;

		mix = (mix ^ mix >> 30) * 0xbf58476d1ce4e5b9;
		mix = (mix ^ mix >> 27) * 0x94d049bb133111eb;
		gear[i] = mix ^ mix >> 31;
	}
}

/* Returns the first size from @from to @to at which the top @bits of the hash are 0, or else 0. */
static uint32_t find_cut(const uint8_t *data, uint32_t from, uint32_t to, unsigned int bits)
{
	uint64_t hash = 0, limit = 1ULL << (64 - bits);

	for (size_t at = from - WINDOW_BYTES; at < from - 1; at++)
		hash = 2 * hash + gear[data[at]];
#pragma GCC unroll 8
	for (size_t at = from - 1; at < to; at++) {
		hash = 2 * hash + gear[data[at]];
		if (__builtin_expect(hash < limit, 0))
			return at + 1;
	}
	return 0;
}

int nc_cut_file(unsigned int bits, uint64_t offset, uint64_t size, uint8_t *data,
		nc_cut_read_fn *read, void *owner)
{
	uint32_t least = 1U << bits, most = MIN(size - offset, 4 * least), cut = 0;

	for (uint32_t have = 0, end; !cut && have < most; have = end) {
		uint32_t from = MAX(have + 1, least);
		int err;

		end = MIN(MAX(have, least) + READ_BYTES, most);
		err = read(owner, offset + have, data + have, end - have);
		if (err)
			return err;
		cut = from <= end ? find_cut(data, from, end, bits) : 0;
	}
	return cut ?: most;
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
