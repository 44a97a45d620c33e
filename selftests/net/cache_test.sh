#!/bin/bash
# Admission and allocation on running nodes.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

# A sender that has waited for a CPU makes up only 2 ms. At this rate, that alone overflows the queue.
test_every_policy_delivers_through_a_full_queue() {
	local pair

	random_file file 2M
	for pair in auto:dcam capc:aarm lce:equal prob:dcam probcache:dcam none:dcam; do
		star 1 'rate=40mbit queue=50' "admission=${pair%:*} allocation=${pair#*:} chunk_packets=10" |
			lab_up
		start_receivers h1
		send file --min-receivers 1 --rate 400mbit
		finish_receivers file h1
		assert_ge "$(link_stat r1 h1 .dropped_queue)" 1 "drops under $pair"
		if [[ $pair == none:* ]]; then
			assert_eq "$(status r1 .counters.repairs_sent)" 0 "repairs under $pair"
		else
			assert_ge "$(status r1 .counters.repairs_sent)" 1 "repairs under $pair"
		fi
		lab down
		rm -r out
	done
}

test_capc_keeps_nothing_without_a_queue() {
	star 1 'rate=1gbit queue=5000 loss=2%' 'admission=capc' | lab_up
	random_file file 2M
	start_receivers h1
	send file --min-receivers 1 --rate 40mbit
	finish_receivers file h1
	assert_ge "$(counter r1 packets_cached)" 1000
	assert_eq "$(counter r1 chunks_evicted)" 0
	assert_eq "$(status r1 '.interfaces[1].bits_per_s')" 1000000000
}

lossy_group_leads() {
	status_is r1 '[.groups[] | {(.name): .quota_chunks}] | add | .g > .other and .other > 0'
}

test_quotas_follow_the_groups_under_traffic() {
	local other_sender other_receiver

	source_link=loss=0% star 2 loss=0% 'cache_chunks=120 dcam_period=20ms' | lab_up
	lab link r1 h1 loss=5%
	random_file file 24M
	mkfifo feed
	start_receivers h1
	start_sender file --min-receivers 1 --rate 40mbit
	wait_until 10 status_is r1 '.groups[0].quota_chunks == 120 and .groups[0].held_chunks > 90'

	lab exec h2 nearcast recv other -o - >stream &
	other_receiver=$!
	lab exec src nearcast send other - --min-receivers 1 --rate 20mbit <feed &
	other_sender=$!
	exec 3>feed
	head -c 1M file >&3
	wait_until 10 lossy_group_leads
	assert_eq "$(bpftool -j map dump pinned "$(lab maps r1)/cache_quota" |
		jq '[.[].formatted.value.quota_chunks | select(. > 0)] | length')" 2 "quotas in bpftool"
	exec 3>&-
	assert_exit "$other_sender" 0
	assert_exit "$other_receiver" 0
	cmp stream <(head -c 1M file)

	finish_sender
	finish_receivers file h1
	assert_eq "$(result h1 .bad_segments)" 0 "wrong repairs"
	assert_eq "$(link_stat r1 h1 .types.odata)" "$(result src .data_packets)" "packets forwarded"
}

test_a_group_that_ends_returns_its_share() {
	local other

	star 2 '' cache_chunks=120 | lab_up
	: >file
	start_sender file
	lab exec h2 nearcast send other file &
	other=$!
	wait_until 5 status_is r1 '[.groups[].quota_chunks] == [60, 60]'
	kill "$other"
	wait_until 5 status_is r1 '[.groups[].quota_chunks] == [120]'
}

# lose_a_run NODE_SETTINGS: 60 packets in a row, above a queue that holds 20. The 100 before them
# give the receiver the credit to ask for all at once, and --reorder has it wait for each chunk's end.
lose_a_run() {
	star 1 'rate=40mbit queue=20 delay=300ms' "$1" | lab_up
	lab link r1 h1 drop=odata skip=100 count=60
	random_file file 300K
	receiver_flags+=(--reorder 200ms)
	start_receivers h1
	send file --min-receivers 1 --rate 10mbit
	finish_receivers file h1
}

test_paced_repairs_fit_a_short_queue() {
	lose_a_run ''
	assert_eq "$(link_stat r1 h1 .dropped_queue)" 0 "drops at the queue"
	assert_eq "$(status r1 .counters.repairs_sent)" 60 "repairs"
	assert_ge "$(status r1 .counters.nacks_paced)" 1 "NACKs that waited"
}

test_unpaced_repairs_overflow_a_short_queue() {
	lose_a_run pace_repairs=no
	assert_ge "$(link_stat r1 h1 .dropped_queue)" 10 "drops at the queue"
	assert_eq "$(status r1 .counters.nacks_paced)" 0 "NACKs that waited"
}

test_a_node_asks_for_a_gap_before_its_receivers() {
	local switch

	random_file file 1M
	for switch in yes no; do
		source_link=loss=0% star 1 delay=50ms "ask_gaps=$switch" | lab_up
		lab link src r1 drop=odata skip=100 count=1
		deliver file h1
		assert_eq "$(link_stat r1 src .types.nack)" 1 "NACKs that left the node"
		if [[ $switch == yes ]]; then
			assert_eq "$(result h1 '.repairs_by_depth[:2]')" '[0,1]'
		else
			assert_eq "$(result h1 '.repairs_by_depth[:2]')" '[1,0]'
		fi
		lab down
		rm -r out
	done
}

test_bad_settings_are_refused_by_name() {
	local setting

	for setting in 'dcam_weights = 0.3 0.3 0.5' 'admission = lru' 'allocation = fair' \
		'dcam_theta = 2' 'port_rates = eth9:1gbit' 'port_rates = eth0:300' 'ask_gaps = maybe'; do
		printf '%s\n' 'interfaces = eth0' "$setting" >node.conf
		assert_status 2 nearcastd --config node.conf --check
		assert_contains "$output" "${setting%% *}: "
	done
}

run_tests "$@"
