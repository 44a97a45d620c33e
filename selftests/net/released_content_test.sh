#!/bin/bash
# What a new node keeps and serves for released programs, which know only version 1 of content.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

# The edge r2 is old, and r3 new. No node caches, so every block comes from the origin.
an_old_host_gets_a_large_file_from_a_new_publisher() {
	two_edges | content_lab r1 --set placement=none --use r2=old --use h1=old --use h3=old
	runs old r2
	random_file file 21M
	publish file
	assert_between "$(status r0 .store.used_bytes)" $((21 << 20)) $((22 << 20)) "bytes at the origin"
	fetch file h1
	fetch file h2
	fetch file h3
	assert_eq "$(result h3 '[.origin_bytes == .moved_bytes, .bad_blocks]')" '[true,0]'

	lab kill r0
	lab start r0
	await_registration r0
	fetch file h1
	fetch file h3
	use old pub
	fetch file pub
	assert_eq "$(status r0 '.counters | [.replicas_stored, .blocks_fetched]')" '[0,0]' \
		"blocks stored and fetched at the origin"
}

segments_are_kept_while_an_old_sender_runs() {
	local segment

	star 2 | lab_up --use src=old --use h2=old
	random_file file 30M
	start_receivers h1
	start_sender file --min-receivers 1 --rate 60mbit
	await_replicas r1 4
	for segment in "$(store_of r1)"/blocks/*/*0000000000000002*; do
		printf damage | dd of="$segment" bs=1 seek=1000 conv=notrunc status=none
	done
	start_receivers h2
	finish_sender
	finish_receivers file h1 h2
	assert_eq "$(result h2 .bad_segments)" 1
	assert_ge "$(result h2 .moved_bytes)" $((4 << 20)) "bytes from replicas"
	wait_until 10 status_is r1 '.store.replicas == 0'
}

with_each_release an_old_host_gets_a_large_file_from_a_new_publisher \
	segments_are_kept_while_an_old_sender_runs

run_tests "$@"
