/* The search for a cut skips what it can, and must find what the plain rule finds. */
#include "format/cut.h"

#include <endian.h>
#include <stdlib.h>

#include "unit/suite.h"

static uint8_t content[16 << 20], block[NC_BLOCK_BYTES];

static int read_content(void *owner UNUSED, uint64_t offset, void *data, size_t bytes)
{
	memcpy(data, content + offset, bytes);
	return 0;
}

static int64_t no_hole(void *owner UNUSED, uint64_t offset UNUSED)
{
	return 0;
}

static uint64_t split_mix(uint64_t index)
{
	uint64_t mix = (index + 1) * 0x9e3779b97f4a7c15;

	mix = (mix ^ mix >> 30) * 0xbf58476d1ce4e5b9;
	mix = (mix ^ mix >> 27) * 0x94d049bb133111eb;
	return mix ^ mix >> 31;
}

static uint32_t cut_by_rule(size_t offset, unsigned int bits)
{
	uint32_t most = MIN(sizeof(content) - offset, 4U << bits), size = 0;
	uint64_t hash = 0;

	while (size < most && (size < 1U << bits || hash >> (64 - bits)))
		hash = 2 * hash + split_mix(content[offset + size++]);
	return size;
}

TEST(every_cut_is_where_the_rule_puts_it)
{
	struct nc_cut_file file = { read_content, no_hole, .size = sizeof(content) };
	struct nc_block_ref ref;

	for (size_t at = 0; at < sizeof(content); at += sizeof(uint64_t))
		memcpy(content + at, &(uint64_t){ split_mix(at) }, sizeof(uint64_t));
	for (file.bits = NC_LEAST_CUT_BITS; file.bits <= NC_CUT_BITS; file.bits++) {
		for (size_t at = 0; at < sizeof(content); at += be32toh(ref.bytes)) {
			REQUIRE(!nc_cut_next(&file, at, block, &ref));
			REQUIRE(be32toh(ref.bytes) == cut_by_rule(at, file.bits));
		}
	}
}
