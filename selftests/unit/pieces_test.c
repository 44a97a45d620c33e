#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "transport/pull/pieces.h"
#include "unit/suite.h"

static uint8_t block[NC_MAX_REPLICA_BYTES], copy[NC_MAX_REPLICA_BYTES];
static struct nc_pieces pieces;

static struct nc_open opened(uint32_t bytes, uint16_t mtu)
{
	return (struct nc_open){ .ref.bytes = htonl(bytes), .mtu = htons(mtu) };
}

static bool begin(uint32_t bytes, uint16_t mtu)
{
	struct nc_open answer = opened(bytes, mtu);

	if (!nc_pieces_can_take(&answer))
		return false;
	nc_pieces_begin(&pieces, &answer, copy);
	return true;
}

static struct nc_message request(uint32_t chunk, uint64_t wanted)
{
	return (struct nc_message){
		.hdr.nonce = 7,
		.pull = { .wanted = htobe64(wanted),
			  .chunk = htonl(chunk),
			  .serial = 9,
			  .packet_bytes = htons(pieces.shape.packet_bytes),
			  .chunk_packets = pieces.shape.chunk_packets,
			  .encoding = pieces.encoding,
			  .tag = htons(pieces.tag) },
	};
}

/* Answers a PULL, and puts what comes of it. Returns the packets, or a negative errno. */
static int carry(struct nc_message pull)
{
	static struct nc_sealer keyless;
	struct nc_outlet outlet = { .sealer = &keyless, .no_gso = true };
	struct {
		struct nc_hdr hdr;
		uint8_t payload[NC_MAX_MTU];
	} packet;
	int ends[2], err, count = 0;

	REQUIRE(!socketpair(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK, 0, ends));
	outlet.fd = ends[0];
	err = nc_pieces_send(&outlet, NULL, &pull, block, pieces.bytes);
	for (ssize_t bytes; (bytes = read(ends[1], &packet, sizeof(packet))) > 0; count++) {
		CU_ASSERT(packet.hdr.type == NC_BLOCK && packet.hdr.transfer == 7 &&
			  packet.hdr.token == 9);
		CU_ASSERT(nc_pieces_put(&pieces, &packet.hdr, packet.payload,
					bytes - sizeof(packet.hdr)));
	}
	close(ends[0]);
	close(ends[1]);
	return err ? -err : count;
}

TEST(a_block_of_any_size_arrives_at_any_mtu)
{
	static const uint32_t sizes[] = { 1, 1376, 1377, 45 * 1376, NC_MAX_REPLICA_BYTES };
	static const uint16_t mtus[] = { 380, 1280, 1500, NC_MAX_MTU };

	for (size_t i = 0; i < sizeof(block); i++)
		block[i] = lrand48();
	for (size_t i = 0; i < ARRAY_SIZE(sizes) * ARRAY_SIZE(mtus); i++) {
		memset(copy, 0, sizeof(copy));
		REQUIRE(begin(sizes[i / ARRAY_SIZE(mtus)], mtus[i % ARRAY_SIZE(mtus)]));
		for (uint32_t chunk = pieces.chunks; chunk--;) {
			CU_ASSERT(!nc_pieces_are_whole(&pieces));
			CU_ASSERT(carry(request(chunk, ~0ULL)) > 0);
		}
		CU_ASSERT(nc_pieces_are_whole(&pieces) && !memcmp(block, copy, pieces.bytes));
	}
}

TEST(every_mtu_that_is_taken_has_room_for_its_chunks)
{
	for (uint16_t mtu = 0; mtu <= NC_MAX_MTU + 1; mtu++) {
		REQUIRE(begin(NC_MAX_REPLICA_BYTES, mtu) == (mtu >= 380 && mtu <= NC_MAX_MTU));
		REQUIRE(pieces.chunks <= NC_BLOCK_CHUNKS);
	}
	CU_ASSERT(!begin(0, 1500) && !begin(NC_MAX_REPLICA_BYTES + 1, 1500));
}

TEST(only_wanted_packets_come_and_each_counts_once)
{
	REQUIRE(begin(48 * 1376, 1500));
	CU_ASSERT(pieces.shape.chunk_packets == 45 && pieces.chunks == 2);
	CU_ASSERT_EQUAL(carry(request(1, 0x5)), 2);
	CU_ASSERT_EQUAL(carry(request(1, 0xfc)), 1);
	CU_ASSERT_EQUAL(carry(request(UINT32_MAX, ~0ULL)), 0);
	CU_ASSERT(pieces.received == 2 && nc_pieces_missing(&pieces, 1) == 0x2);
	CU_ASSERT_EQUAL(nc_pieces_missing(&pieces, 0), (1ULL << 45) - 1);

	CU_ASSERT(begin(48 * 1376, 1500) && pieces.received == 2);
	CU_ASSERT(begin(48 * 1376, 1400) && pieces.received == 0);
}

TEST(a_pull_of_an_impossible_shape_is_refused)
{
	struct nc_message pull;

	REQUIRE(begin(NC_BLOCK_BYTES, 1500));
	pull = request(0, 1);
	pull.pull.chunk_packets = 46;
	CU_ASSERT_EQUAL(carry(pull), -EINVAL);
	pull = request(0, 1);
	pull.pull.packet_bytes = 0;
	CU_ASSERT_EQUAL(carry(pull), -EINVAL);
}

TEST(a_packet_that_does_not_fit_is_refused)
{
	static const struct {
		uint64_t chunk;
		uint16_t index, packet_bytes, chunk_packets, bytes;
	} packets[] = {
		{ 2, 0, 1376, 45, 1376 },  { 1ULL << 63, 0, 1376, 45, 1376 },
		{ 0, 45, 1376, 45, 1376 }, { 1, 1, 1376, 45, 1376 },
		{ 0, 0, 1375, 45, 1376 },  { 0, 0, 1376, 44, 1376 },
		{ 0, 0, 1376, 45, 1375 },  { 1, 0, 1376, 45, 11 },
		{ 1, 0, 1376, 45, 10 }, /* the only good one */
	};

	REQUIRE(begin(45 * 1376 + 10, 1500));
	for (size_t i = 0; i < ARRAY_SIZE(packets); i++) {
		struct nc_hdr hdr = {
			.chunk = htobe64(packets[i].chunk),
			.index = packets[i].index,
			.packet_bytes = htons(packets[i].packet_bytes),
			.chunk_packets = packets[i].chunk_packets,
		};

		CU_ASSERT_EQUAL(nc_pieces_put(&pieces, &hdr, block, packets[i].bytes),
				i == ARRAY_SIZE(packets) - 1);
	}
	CU_ASSERT_EQUAL(pieces.received, 1);
}

static bool begin_form(uint32_t plain_bytes, struct nc_form form)
{
	struct nc_open answer = opened(plain_bytes, 1500);

	nc_form_write(&answer, form);
	if (!nc_pieces_can_take(&answer))
		return false;
	nc_pieces_begin(&pieces, &answer, copy);
	return true;
}

TEST(two_forms_of_one_size_are_never_mixed)
{
	struct nc_hdr late = { .packet_bytes = htons(1376),
			       .chunk_packets = 45,
			       .count = NC_ENCODING_ZSTD,
			       .hops = 1,
			       .origin = 2 };

	REQUIRE(begin_form(9000, (struct nc_form){ 5000, 0x102, NC_ENCODING_ZSTD }));
	CU_ASSERT(nc_pieces_place(&pieces, &late, 1376) == pieces.data);
	CU_ASSERT(!nc_pieces_place(&pieces, &late, 1377));
	CU_ASSERT(nc_pieces_put(&pieces, &late, block, 1376));
	CU_ASSERT(!nc_pieces_place(&pieces, &late, 1376));
	CU_ASSERT(begin_form(9000, (struct nc_form){ 5000, 0x102, NC_ENCODING_ZSTD }) &&
		  pieces.received == 1);
	CU_ASSERT(begin_form(9000, (struct nc_form){ 5000, 0x103, NC_ENCODING_ZSTD }) &&
		  pieces.received == 0);
	CU_ASSERT(!nc_pieces_place(&pieces, &late, 1376));
	CU_ASSERT(!nc_pieces_put(&pieces, &late, block, 1376));
	CU_ASSERT(carry(request(0, ~0ULL)) == 4 && nc_pieces_are_whole(&pieces));
}

TEST(a_form_that_cannot_hold_the_block_is_refused)
{
	CU_ASSERT(!begin_form(9000, (struct nc_form){ 9001, 0, NC_ENCODING_PLAIN }));
	CU_ASSERT(!begin_form(9000, (struct nc_form){ 9000, 0, NC_ENCODING_ZSTD }));
	CU_ASSERT(!begin_form(9000, (struct nc_form){ 9100, 0, NC_ENCODING_SECRET }));
	CU_ASSERT(!begin_form(9000, (struct nc_form){ 5000, 0, 3 }));
	CU_ASSERT(!begin_form(NC_BLOCK_BYTES + 1, (struct nc_form){ 5000, 0, NC_ENCODING_ZSTD }));
	CU_ASSERT(
		begin_form(NC_BLOCK_BYTES, (struct nc_form){ NC_BLOCK_BYTES + NC_SECRET_ADDED_BYTES,
							     0, NC_ENCODING_SECRET }));
}

TEST(the_gapless_part_ends_at_the_first_missing_packet)
{
	REQUIRE(begin(47 * 1376 + 10, 1500));
	REQUIRE(carry(request(1, 0x5)) == 2 && carry(request(0, ~4ULL)) == 44);
	CU_ASSERT_EQUAL(nc_pieces_gapless_bytes(&pieces, 0), 2 * 1376);
	REQUIRE(carry(request(0, 4)) == 1);
	CU_ASSERT_EQUAL(nc_pieces_gapless_bytes(&pieces, 2 * 1376), 46 * 1376);
	REQUIRE(carry(request(1, 2)) == 1);
	CU_ASSERT_EQUAL(nc_pieces_gapless_bytes(&pieces, 46 * 1376), pieces.bytes);
}
