#!/bin/bash
# One thread steps a sender and its receivers from a poll() loop, through the public header.
# shellcheck source=selftests/net/relays.sh
source "$(dirname "$0")/relays.sh"

# run_loop NODE PATH SENDER RECEIVER...: receivers join NODE. HOST:cancel and HOST:finish act midway.
run_loop() {
	local netns

	netns=$(lab exec src ip netns identify)
	lab exec src "$NEARCAST_BIN/../selftests/tools/event_loop" "${netns%src}" "$(lab addr "$1")" "${@:2}"
}

have_the_file() {
	local host

	for host; do
		assert_eq "$(result "$host" '[.status, .bytes]')" "[0,$(stat -c %s file)]" "$host's result"
		assert_same file "out/$host/file"
	done
}

test_one_thread_delivers_through_loss() {
	local host

	star 3 loss=2% | lab_up
	random_file file 8M
	run_loop r1 file src h1 h2 h3
	have_the_file h1 h2 h3
	assert_eq "$(result src '[.status, .receivers]')" '[0,["ok","ok","ok"]]'
	for host in h1 h2 h3; do
		assert_ge "$(result "$host" .lost_packets)" 20 "packets that $host lost"
		assert_ge "$(result "$host" .wakeups)" 50 "times that $host's descriptor was readable"
		assert_le "$(result "$host" .steps)" $((2 * $(result src .data_packets))) "$host's steps"
	done
}

# The sockets to siblings open in mid-transfer, behind the same descriptor.
test_stepped_receivers_relay_to_each_other() {
	local host

	flat no-node 5 loss=0.5%
	random_file file 8M
	run_loop src file src "${hosts[@]}"
	have_the_file "${hosts[@]}"
	assert_ge "$(copies "$(busiest_relay)")" 30 "what the busiest relay passed on, in hundredths"
	# Its eventfd, its relay's socket, the one to the sender, and one to a sibling.
	for host in "${hosts[@]}"; do
		assert_ge "$(result "$host" .most_watched)" 4 "descriptors that $host watched"
	done
}

# Those on the LAN open a socket for multicast, and the one on the node's host replaces its only one.
test_multicast_and_a_nodes_own_link_come_through_the_same_descriptor() {
	{
		printf '%s\n' "host src" "node r1" "switch lan" "link src r1" "link r1 lan loss=0"
		printf 'host %s\nlink lan %s\n' h1 h1 h2 h2 h3 h3 h4 h4
	} | lab_up
	random_file file 8M
	run_loop r1 file src h1 h2 h3 h4 r1
	have_the_file h1 h2 h3 h4 r1
	assert_le "$(copies r1)" 130 "what the node sent to the LAN, in hundredths"
	# Without a watch on the new socket, only ticks and its eventfd would wake it.
	assert_ge "$(result h1 .wakeups)" 100 "times that h1's descriptor was readable"
	assert_ge "$(result r1 .wakeups)" 100 "times that r1's descriptor was readable"
}

test_a_cancel_and_an_early_finish_leave_the_others_to_go_on() {
	star 3 | lab_up
	lab link r1 h1 loss=2%
	random_file file 8M
	run_loop r1 file src h1 h2:cancel h3:finish
	have_the_file h1
	assert_eq "$(result h2 '[.status, .error]')" '[1,"interrupted"]'
	assert_eq "$(result h3 '[.status, .error]')" '[1,"interrupted"]'
	assert_eq "$(result src '[.status, (.receivers | sort)]')" '[1,["interrupted","interrupted","ok"]]'
	[[ ! -e out/h2/file && ! -e out/h3/file ]] || fail "part of the file has the file's name"
}

test_receivers_hear_of_a_sender_that_is_cancelled_or_finished_early() {
	local action

	star 1 | lab_up
	random_file file 8M
	for action in cancel finish; do
		run_loop r1 file "src:$action" h1
		assert_eq "$(result src '[.status, .error]')" '[1,"interrupted"]'
		assert_contains "$(result h1 '[.status, .error]')" '[1,"the sender' "the result after a $action"
	done
}

test_a_transfer_that_cannot_begin_ends_at_its_first_step() {
	star 1 | lab_up
	run_loop r1 missing src
	assert_eq "$(result src '[.status, .steps]')" '[1,1]'
	assert_contains "$(result src .error)" "No such file"
}

run_tests "$@"
