#!/bin/bash
# Congestion control, judged by bytes and counters. selftests/bench/congestion measures speed.
# shellcheck source=selftests/net/bottleneck.sh disable=SC2119
source "$(dirname "$0")/bottleneck.sh"

test_the_sender_does_not_flood_a_bottleneck() {
	chain_up 2 '' 'rate=50mbit delay=5ms queue=50' ''
	random_file file 16M
	deliver file h1 h2
	assert_le "$(link_stat r1 r2 .dropped_queue)" 1200 "overflows, of 12,000 packets"
	assert_eq "$(result src '[.receivers[].caught_up]')" '[false,false]' "receivers left behind"
}

test_tcp_and_a_transfer_both_get_through() {
	local before

	chain_up 1 'rate=30mbit delay=5ms queue=100' '' ''
	random_file file 8M
	start_tcp cubic
	start_receivers h1
	start_sender file --min-receivers 1
	wait_until 20 has_received h1 $((64 << 10))
	before=$(received_bytes sink)
	finish_sender
	assert_ge $(($(received_bytes sink) - before)) $((2 << 20)) "TCP's bytes beside our 8 MiB"
	stop_tcp
	finish_receivers file h1
}

test_the_nearest_node_repairs_for_a_far_source() {
	chain_up 2 'rate=100mbit delay=50ms queue=5000' '' 'delay=1ms loss=2%'
	random_file file 16M
	deliver file h1 h2
	assert_ge "$(result h1 .repair_packets)" 150 "h1's repairs"
	assert_le "$(source_repair_percent | jq floor)" 4 "percent of repairs from the source"
}

# The link is 5% faster than --rate, and repairs add 25% to the data. No node has a cache.
test_the_rate_includes_repairs() {
	source_link='rate=42mbit queue=50' star 1 loss=20% cache=0 | lab_up
	random_file file 8M
	start_receivers h1
	send file --min-receivers 1 --rate 40mbit
	finish_receivers file h1
	assert_ge "$(result src .repair_packets)" 1200 "repairs from the sender"
	assert_le "$(link_stat src r1 .dropped_queue)" 20 "overflows"
}

# --rate is a tenth more than the link between the nodes carries, so a tenth must be dropped there,
# and some repairs too. With r1's repairs on top of the rate, the drops come to half the data or more.
test_the_rate_includes_the_repairs_of_caches() {
	chain_up 1 '' 'rate=40mbit delay=2ms queue=50' loss=0
	random_file file 8M
	start_receivers h1
	send file --min-receivers 1 --rate 44mbit
	finish_receivers file h1
	assert_le $((2 * $(result src .repair_packets))) "$(result h1 .repair_packets)" \
		"twice the source's repairs, against all"
	assert_le $((100 * $(link_stat r1 r2 .dropped_queue) / $(result src .data_packets))) 30 \
		"overflows, in percent of the data"
}

test_a_slow_receiver_catches_up_after_the_other_has_finished() {
	chain_up 2 rate=100mbit '' loss=0
	lab link r2 h1 rate=3mbit queue=50
	random_file file 20M
	start_receivers h1 h2
	start_sender file --min-receivers 2
	finish_receivers file h2
	[[ ! -e out/h1/file ]] || fail "h2 waited for h1"
	lab link r2 h1 rate=100mbit
	finish_sender
	finish_receivers file h1
	assert_eq "$(result src '[.receivers[] | select(.caught_up).address]')" \
		"[\"$(lab addr h1)\"]" "receivers that caught up"
	assert_contains "$(cat src.err)" "($(lab addr h1)) is slow"
	assert_le "$(result h1 .data_packets)" 7500 "h1's live packets, of 15,000"
	assert_le "$(result h1 .duplicate_packets)" 1500 "h1's duplicates"
}

test_a_receiver_that_falls_out_of_a_stream_is_named() {
	local slow fast

	chain_up 2 '' '' loss=0
	lab link r2 h1 rate=5mbit queue=50
	random_file file 100M
	lab exec h1 nearcast recv g -o - --timeout 20 >/dev/null 2>h1.err &
	slow=$!
	lab exec h2 nearcast recv g -o - --timeout 20 >copy &
	fast=$!
	assert_status 1 send - --min-receivers 2 <file
	assert_contains "$output" "($(lab addr h1)): it was too slow, and fell out of the stream's window"
	assert_eq "$(result src '[.receivers[] | select(.ok).address]')" "[\"$(lab addr h2)\"]"
	assert_exit "$fast" 0
	assert_same file copy
	assert_exit "$slow" 1
	assert_contains "$(cat h1.err)" "out of the stream's window"
}

run_tests "$@"
