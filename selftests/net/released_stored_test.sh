#!/bin/bash
# New programs open what released ones left, and use it instead of starting again.
# shellcheck source=selftests/net/released.sh
source "$(dirname "$0")/released.sh"

block_bytes=$((2 << 20))

# A line of old members: pub, the origin r2, the edge r1, and h1, which has fetched "file".
publish_and_fetch_with_old_programs() {
	content_lab r1 --use r1=old --use r2=old --use pub=old --use h1=old <<-END
		node r1
		node r2
		host pub
		host h1
		link pub r2
		link r2 r1
		link r1 h1
	END
	random_file file $((3 * block_bytes))
	publish file
	fetch file h1
	await_replicas r1 4 # with the root block
}

# listing HOST
listing() {
	lab exec "$1" nearcast ls --json | jq -c '[.names[] | [.name, .root, .bytes, .files, .origin]]'
}

stores() {
	local node

	for node in r1 r2; do
		status "$node" '.store | [.replicas, .names, .used_bytes, .pinned_bytes]'
	done
}

a_store_keeps_its_names_and_replicas() {
	local names held

	publish_and_fetch_with_old_programs
	names=$(listing h1) held=$(stores)
	assert_contains "$names" '["n",'
	# The origin first, so that the new resolver can learn the name only from a new daemon.
	upgrade r2 r1
	use new pub h1
	await_registration r1 r2
	assert_eq "$(stores)" "$held" "replicas, names, used and pinned bytes"
	assert_eq "$(listing h1)" "$names" "the names"
	fetch file h1
	assert_eq "$(result h1 .origin_bytes)" 0 "bytes that the cached replicas did not serve"
	fetch file pub
	assert_eq "$(result pub '.origin_bytes == .moved_bytes')" true "all came from pinned blocks"
	assert_eq "$(status r1 .counters.blocks_fetched) $(status r2 .counters.blocks_fetched)" "0 0" \
		"blocks that the nodes fetched"
	use old pub
	publish file again
	assert_le "$(result pub .moved_bytes)" 4096 "bytes published again"
	# A new publisher cuts the file elsewhere, but an old host still gets the same blocks.
	use new pub
	use old h1
	publish file
	fetch file h1
	assert_eq "$(result h1 .origin_bytes)" 0 "bytes that the old replicas did not serve"
}

redis_keeps_the_name_of_an_origin_that_is_gone() {
	local names

	back_end=redis publish_and_fetch_with_old_programs
	names=$(listing h1)
	assert_contains "$names" '["n",'
	lab kill r2
	upgrade r1
	use new h1
	await_registration r1
	assert_eq "$(status r1 .store.names)" 0 "names that the node has without Redis"
	assert_eq "$(listing h1)" "$names" "the names"
	fetch file h1
}

old_and_new_nodes_find_each_other_in_redis() {
	back_end=redis publish_and_fetch_with_old_programs
	upgrade r1
	await_registration r1
	random_file down 100K
	random_file up 100K
	publish down down pub
	publish up up h1
	fetch down h1 down
	fetch up pub up
	start_receivers h1
	lab exec pub nearcast send g down --min-receivers 1 --timeout 20
	finish_receivers down h1
	start_receivers pub
	lab exec h1 nearcast send g up --min-receivers 1 --timeout 20
	finish_receivers up pub
}

# A journal has a head of 24 bytes, and 40 for each segment. The first segment is the listing.
has_journalled_a_block() {
	(($(stat -c %s out/h1/.nc-*.journal 2>/dev/null || echo 0) >= 24 + 40 * 2))
}

has_written_a_block() {
	cmp --silent --bytes "$block_bytes" file out/h1/.nc-*-*
}

# resume START_COMMAND...: kills the old h1, which its link has stalled, and lets a new one finish.
resume() {
	kill -KILL "${receiver_pid[h1]}"
	assert_exit "${receiver_pid[h1]}" 137
	[[ ! -e out/h1/file ]] || fail "h1 finished before it was killed"
	use new h1
	lab link r1 h1 drop=none
	"$@"
	finish_receivers file h1
	assert_ge "$(result h1 .reused_bytes)" "$block_bytes" "bytes reused"
	assert_eq "$(ls -A out/h1)" file "the folder"
}

a_partial_recv_is_resumed() {
	star 1 loss=0 | lab_up --use r1=old --use src=old --use h1=old
	random_file file $((4 * block_bytes))
	lab link r1 h1 drop=odata skip=4000 count=all
	lab link r1 h1 drop=rdata skip=300 count=all
	start_receivers h1
	start_sender file --min-receivers 1 --rate 100mbit
	wait_until 20 has_journalled_a_block
	resume start_receivers h1
	finish_sender
	all_verified $((4 * block_bytes)) h1
}

a_partial_get_is_resumed() {
	one_node '' loss=0 | content_lab r1 --use r1=old --use pub=old --use h1=old
	random_file file $((4 * block_bytes))
	publish file
	lab link r1 h1 drop=block skip=5500 count=all
	start_get h1
	wait_until 20 has_written_a_block
	resume start_get h1
}

# key_ids KEY_FILE: those of r1, as h1 is told with that key.
key_ids() {
	lab exec h1 nearcast status --key-file "$1" --json | jq -c .keys
}

key_files_open_and_go_on_rotating() {
	local ids

	old/nearcast keygen first.key
	cp first.key rotated.key
	old/nearcast keygen rotated.key --add
	old/nearcast keygen rotated.key --promote
	star 1 | lab_up --set "key_file=$PWD/rotated.key" --use r1=old --use h1=old
	ids=$(key_ids first.key)
	assert_eq "$(jq length <<<"$ids")" 2 "keys"
	upgrade r1
	use new h1
	assert_eq "$(key_ids first.key)" "$ids" "the IDs of the keys"

	random_file file 100K
	receiver_flags+=(--key-file rotated.key)
	start_receivers h1
	send file --min-receivers 1 --key-file first.key
	finish_receivers file h1

	new/nearcast keygen rotated.key --retire
	lab kill r1
	lab start r1
	assert_eq "$(key_ids rotated.key)" "$(jq -c '.[:1]' <<<"$ids")" "the key that is left"
}

map_ids() {
	local map

	for map in mnft mnft_children chunk_store; do
		bpftool -j map show pinned "$(lab maps "$1")/$map" | jq .id
	done
}

pinned_state_is_adopted_under_a_transfer() {
	local node ids

	lab_up --use src=old --use r1=old --use r2=old --use h1=old <<-END
		host src
		node r1 mode=generic
		node r2
		host h1
		host h2
		link src r1
		link r1 r2 loss=1%
		link r2 h1 loss=2%
		link r2 h2 loss=2%
	END
	start_stream h1 h2
	flows r2
	for node in r1 r2; do
		ids=$(map_ids "$node")
		upgrade "$node"
		assert_contains "$(lab log "$node")" "adopted the pinned state: 1 group"
		assert_eq "$(map_ids "$node")" "$ids" "the IDs of $node's maps"
		flows r2
	done
	wait_until 20 status_is r2 '.counters.repairs_sent > 0 and (.groups[0].children | length == 2)'
	end_stream h1 h2
	all_verified "$(stat -c %s stdin)" h1 h2
	[[ $(lab log r1 && lab log r2) != *"leaving parent"* ]] || fail "a node left the tree"
}

with_each_release a_store_keeps_its_names_and_replicas redis_keeps_the_name_of_an_origin_that_is_gone \
	old_and_new_nodes_find_each_other_in_redis a_partial_recv_is_resumed a_partial_get_is_resumed \
	key_files_open_and_go_on_rotating pinned_state_is_adopted_under_a_transfer

run_tests "$@"
