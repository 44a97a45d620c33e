#!/bin/bash
# Hosts on one switch that get a name at the same time share the copies.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"
# shellcheck source=selftests/net/crowds.sh
source "$(dirname "$0")/crowds.sh"

# crowd_lab HOSTS BYTES [FLAG...]
crowd_lab() {
	size=$2
	crowd_topology "$1" 50 | content_lab r1 "${@:3}"
	random_file file "$size"
	publish file
}

test_each_link_carries_about_one_copy() {
	local host
	local -a piped=()

	crowd_lab 6 $((20 << 20))
	lab exec h5 nearcast get n -o - --quiet --no-relay | cmp - file &
	piped+=($!)
	lab exec h6 nearcast get n -o - --quiet | cmp - file &
	piped+=($!)
	for host in h1 h2 h3 h4; do
		start_get "$host"
	done
	finish_receivers file h1 h2 h3 h4
	assert_exit "${piped[0]}" 0
	assert_exit "${piped[1]}" 0
	# A copy is 1.1 times the file on the wire. The first blocks may go twice, while the chain forms.
	for host in r1 h1 h2 h3 h4 h6; do
		assert_le "$(link_stat "$host" lan .bytes)" $((2 * size)) "bytes from $host, of six copies"
	done
	assert_eq "$(link_stat h5 lan '.types.block // 0')" 0 "packets of blocks from the host with --no-relay"
	assert_eq "$(status r1 .counters.crowd_hosts_barred)" 0 "hosts that were passed over"
}

# await_bytes HOST BYTES COMMAND...: runs it, and waits until that much more has reached the host.
await_bytes() {
	local before

	before=$(link_stat lan "$1" .bytes)
	"${@:3}"
	wait_until 20 link_stat_is lan "$1" ".bytes > $before + $2"
}

# h1 writes to a pipe that nobody reads yet, so it takes every block and does not end. Sets $leader.
start_leader() {
	local before

	before=$(link_stat lan h1 '.types.block // 0')
	rm -rf pipe out
	mkfifo pipe
	lab exec h1 nearcast get n -o - --quiet 1<>pipe &
	leader=$!
	wait_until 20 link_stat_is lan h1 ".types.block >= $before + $size / 1376"
}

# outlast TEXT: h2 names h1, h2 and h3 finish, and so does h1 when it is let.
outlast() {
	finish_receivers file h2 h3
	assert_contains "$(cat h2.err)" "host $(lab addr h1):" "h2's messages"
	assert_contains "$(cat h2.err)" "$1" "h2's messages"
	assert_eq "$(status r1 .counters.crowd_hosts_barred)" $((++barred)) "hosts that were passed over"
	kill -CONT "$leader"
	cmp pipe file
	assert_exit "$leader" 0
}

# With no key, only a block's hash shows that it has been changed.
test_a_host_that_stops_or_sends_wrong_bytes_is_named_and_costs_a_retry() {
	local barred=0

	crowd_lab 3 $((4 << 20)) --open
	start_leader
	lab link h1 lan rate=2mbit
	await_bytes h2 50000 start_get h2
	await_bytes h3 50000 start_get h3
	kill -STOP "$leader"
	outlast 'does not answer'

	lab link h1 lan rate=50mbit
	start_leader
	lab link h1 lan corrupt=2%
	await_bytes h2 50000 start_get h2
	start_get h3
	outlast 'failed its SHA-256 check'
	assert_ge "$(result h2 .bad_blocks)" 1 "h2's bad blocks"
}

run_tests "$@"
