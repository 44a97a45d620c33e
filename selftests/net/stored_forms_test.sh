#!/bin/bash
# Nodes keep and pass on blocks in the encoding in which they came, and expand them only for
# released programs.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

readonly TEXT_BYTES=$((6 << 20))

# Text that shrinks to about a half, with a hole across the blocks of version 1.
make_file() {
	head -c $((TEXT_BYTES / 4)) /dev/urandom | basenc --base16 -w 0 >file
	truncate -s +7M file
	head -c $((TEXT_BYTES / 4)) /dev/urandom | basenc --base16 -w 0 >>file
}

files_of() {
	find "$(store_of "$1")/blocks" -name "*.$2" | wc -l
}

# r1 lies between the origin r0 and the edges. h1 is behind r2, and h3 behind r3.
blocks_stay_compressed_except_for_released_programs() {
	local node most=$((TEXT_BYTES * 2 / 3))

	two_edges | content_lab r1 --use r3=old --use h2=old
	make_file
	publish file
	fetch file h1
	assert_le "$(link_stat r2 h1 .bytes)" $most "bytes to the host"
	assert_le "$(link_stat r0 r1 .bytes)" $most "bytes from the origin"
	for node in r0 r1 r2; do
		await_replicas "$node" 3
		assert_le "$(status "$node" .store.used_bytes)" $most "bytes in $node's store"
		assert_ge "$(files_of "$node" zst)" 2 "compressed blocks at $node"
	done

	fetch file h3
	assert_ge "$(result h3 .moved_bytes)" $TEXT_BYTES "bytes through the released edge"
	fetch file h2

	lab kill r2
	lab start r2
	await_registration r2
	fetch file h1
	assert_eq "$(status r2 '.counters | [.replicas_corrupt, .blocks_fetched]')" '[0,0]' \
		"bad replicas and fetches after a restart"

	lab exec pub nearcast keygen secret --secret 2>/dev/null
	lab exec pub nearcast publish hidden file --secret secret --quiet
	lab exec h1 nearcast get hidden -o - --secret secret --quiet | cmp - file
	assert_ge "$(files_of r2 secret)" 2 "secret blocks at the edge"
	assert_status 1 lab exec h3 nearcast get hidden -o hidden --secret secret --timeout 10
	assert_contains "$output" "no node has a good copy"
}

a_released_node_on_the_way_gets_plain_bytes() {
	two_edges | content_lab r1 --use r1=old
	runs old r1
	make_file
	publish file
	fetch file h1
	await_replicas r1 3
	assert_eq "$(status r1 .counters.blocks_corrupt) $(result h1 .bad_blocks)" '0 0' "bad blocks"
	assert_eq "$(files_of r2 zst)" 0 "compressed blocks at the edge"
	assert_status 1 lab exec h1 nearcast warm n --node "$(lab addr r1)"
	assert_contains "$output" "cannot keep all of 'n'"
}

with_each_release blocks_stay_compressed_except_for_released_programs \
	a_released_node_on_the_way_gets_plain_bytes

run_tests "$@"
