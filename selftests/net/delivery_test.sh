#!/bin/bash
# Files, directories and streams arrive whole, over every kind of network.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

test_256_mib_cross_a_lossy_tree_once() {
	local host

	lab up "$root/scripts/topologies/tree.topo"
	random_file image 256M
	deliver image h{1..8}
	assert_le "$(link_stat src r1 .bytes)" $((256 * 1024 * 1024 * 115 / 100)) "bytes sent"
	assert_eq "$(result src '[.receivers[] | select(.ok)] | length')" 8 "receivers verified"
	for host in h{1..8}; do
		assert_ge "$(result "$host" '.repairs_by_depth[3]')" 5000 "$host's repairs from its node"
	done
}

make_awkward_tree() {
	mkdir -p tree/{empty,a/b/c,read-only}
	random_file tree/a/blocks $((2 * 2097152 + 1))
	random_file tree/a/one-block 2097152
	: >tree/nothing
	echo hidden >tree/.hidden
	echo kept >tree/read-only/file
	echo odd >tree/$'new\nline \xff\033[31m * -x'
	echo long >"tree/$(printf 'n%.0s' {1..255})"
	ln -s ../nothing tree/a/relative
	ln -s /no/such/place tree/dangling
	mkdir tree/many
	head -c 3000000 /dev/urandom | split -b 1000 -a 4 - tree/many/
	chmod 750 tree/a/blocks
	chmod 555 tree/read-only
	touch -h -d '2001-02-03 04:05:06.789' tree/a/{blocks,relative,b} tree/empty
}

describe_tree() {
	(cd "$1" && find . -printf '%p %y %m %T@ %l\0' | sort -z | sha256sum)
}

test_a_directory_keeps_its_names_modes_times_and_symlinks() {
	star 2 loss=3% | lab_up
	make_awkward_tree
	echo beside >single
	receiver_flags=(--timeout 20)
	start_receivers h1 h2
	send tree/ single --min-receivers 2
	finish_receivers tree h1 h2
	assert_same single out/h2/single
	assert_eq "$(describe_tree out/h1/tree)" "$(describe_tree tree)" "metadata"
	assert_eq "$(result h1 .files)" 3008 "files"
}

test_a_stream_goes_from_stdin_to_stdout_or_to_a_file() {
	star 2 loss=5% | lab_up
	random_file stdin 100M
	lab exec h1 nearcast recv g -o - >piped &
	receiver_pid[piped]=$!
	start_receivers h2
	# shellcheck disable=SC2002 # a pipe, not a file
	cat stdin | send - --min-receivers 2
	assert_exit "${receiver_pid[piped]}" 0
	assert_same stdin piped
	finish_receivers stdin h2
}

test_a_stream_is_passed_on_as_it_comes() {
	star 1 | lab_up
	mkfifo input
	lab exec h1 nearcast recv g -o - >heard &
	receiver_pid[h1]=$!
	send - <input &
	exec 3>input
	echo first >&3
	wait_until 10 grep -q first heard
	echo second >&3
	exec 3>&-
	assert_exit $! 0
	assert_exit "${receiver_pid[h1]}" 0
	assert_eq "$(cat heard)" $'first\nsecond'
}

test_empty_things_and_a_single_file_reach_stdout() {
	local path

	star 1 | lab_up
	: >empty
	random_file file 5M
	for path in - empty file; do
		lab exec h1 nearcast recv g -o - >copy &
		send "$path" --min-receivers 1 </dev/null
		assert_exit $! 0
		assert_same "${path/-/empty}" copy
	done
}

mixed_network() {
	cat <<-END
		host src
		node r1
		router core
		switch rack
		node r2
		host h1
		host h2
		host h3
		link src r1
		link r1 core
		link core rack
		link rack r2
		link rack h1 loss=5%
		link rack h2 loss=5%
		link r1 h3 mtu=1300
	END
}

deliver_over_mixed_network() {
	mixed_network | lab_up "$@"
	random_file file 20M
	deliver file h1 h2 h3
	assert_ge "$(result h1 '.repairs_by_depth[2]')" 300 "repairs from r2"
	assert_le "$(link_stat r1 core .bytes)" $((20 * 1024 * 1024 * 115 / 100)) "bytes to r2"
}

test_routers_switches_and_a_node_with_one_port() {
	deliver_over_mixed_network
}

test_ipv6() {
	deliver_over_mixed_network --ipv6
}

test_generic_mode() {
	deliver_over_mixed_network --set mode=generic
	assert_eq "$(status r2 .mode)" '"generic"'
}

test_jumbo_frames_up_to_the_xdp_limit_are_forwarded_and_repaired_natively() {
	source_link=mtu=3498 star 2 'mtu=3498 loss=3%' | lab_up
	assert_eq "$(status r1 .mode)" '"native"'
	random_file file 10M
	deliver file h1 h2
	assert_le "$(result src .data_packets)" 3200 "packets"
	assert_ge "$(result h1 '.repairs_by_depth[1]')" 40 "repairs from r1"
}

test_a_jumbo_mtu_falls_back_to_generic_mode_and_says_so() {
	source_link=mtu=9000 star 2 mtu=9000 | lab_up
	assert_contains "$(lab log r1)" "MTU 9000 is too large for native XDP"
	assert_contains "$(lab log r1)" "falling back to generic mode"
	random_file file 10M
	deliver file h1 h2
	assert_le "$(result src .data_packets)" 3200 "packets"
}

test_one_group_mixes_ipv4_and_ipv6() {
	star 2 loss=2% | lab_up
	random_file file 10M
	start_receivers h1
	receiver_flags+=(--node "$(lab addr r1 -6)")
	start_receivers h2
	send file --min-receivers 2
	finish_receivers file h1 h2
	assert_eq "$(result src '[.receivers[].address | contains(":")] | sort')" '[false,true]'
}

test_a_veth_with_checksum_offload_is_named_and_still_works() {
	star 1 | lab_up
	lab exec src ethtool -K eth0 tx on >/dev/null
	random_file file 5M
	start_receivers h1
	start_sender file
	finish_sender
	finish_receivers file h1
	assert_contains "$(cat src.err)" "ethtool -K INTERFACE tx off"
}

test_neither_end_needs_privileges() {
	local -a nobody=(setpriv --reuid=65534 --regid=65534 --clear-groups ./nearcast)

	star 1 loss=1% | lab_up
	cp "$NEARCAST_BIN/nearcast" .
	random_file file 20M
	mkdir -m 777 out
	lab exec h1 "${nobody[@]}" recv g -o out/h1 2>h1.err &
	receiver_pid[h1]=$!
	lab exec src "${nobody[@]}" send g file
	finish_receivers file h1
}

# The node keeps no blocks and has a tiny cache, so only the sender has what was missed.
test_a_late_receiver_gets_what_it_missed() {
	star 2 '' 'cache=1MiB keep_multicast=none' | lab_up
	random_file file 80M
	start_receivers h1
	start_sender file --rate 300mbit
	wait_until 20 counter_reaches r1 odata_forwarded 15000
	start_receivers h2
	finish_sender
	finish_receivers file h1 h2
	assert_ge "$(result h2 '.repairs_by_depth[0]')" 14000 "packets fetched from the sender"
	assert_eq "$(result h2 .moved_bytes)" 0 "bytes fetched from the node's store"
}

test_groups_run_side_by_side_and_one_after_another() {
	local round group pid
	local -a pids

	lab up "$root/scripts/topologies/tree.topo"
	for round in 1 2; do
		pids=()
		for group in a b; do
			random_file "$group" 4M
			lab exec h1 nearcast recv "$group" -o "$round/h1" --timeout 20 &
			pids+=($!)
			lab exec h8 nearcast recv "$group" -o "$round/h8" --timeout 20 &
			pids+=($!)
		done
		# The second round sends from a leaf, so the tree is turned round.
		lab exec "$( ((round == 1)) && echo src || echo h5)" nearcast send a a --min-receivers 2 &
		lab exec src nearcast send b b --min-receivers 2
		for pid in $! "${pids[@]}"; do
			assert_exit "$pid" 0
		done
		for group in a b; do
			assert_same "$group" "$round/h1/$group"
			assert_same "$group" "$round/h8/$group"
		done
	done
	wait_until 15 status_is r2 '.groups == [] and .cache.held_chunks == 0'
}

test_a_terminal_gets_a_progress_bar() {
	star 1 | lab_up
	random_file file 10M
	start_receivers h1
	script -qec "lab exec src nearcast send g file --rate 100mbit" screen >/dev/null
	finish_receivers file h1
	assert_contains "$(cat screen)" "% [#"
	assert_contains "$(cat screen)" "verified after"
	[[ $(cat h1.err) != *$'\r'* ]] || fail "a bar was drawn into a file"
}

run_tests "$@"
