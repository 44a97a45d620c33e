#!/bin/bash
# Generic mode on veths that keep their offloads, where GSO batches cross a node whole.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

# The frames on a link are batches, and still carry one copy of the file.
carried_batches() {
	assert_le "$(link_stat "$1" "$2" .packets)" $(($(result src .data_packets) / 3)) "frames from $1 to $2"
	assert_between "$(link_stat "$1" "$2" .bytes)" "$(stat -c %s file)" $(($(stat -c %s file) * 5 / 4)) \
		"bytes from $1 to $2"
}

filters_on() {
	lab exec "$1" tc filter show dev "$2" ingress | grep -c nearcast_tc || true
}

test_veths_as_they_come_need_no_setting_and_no_daemon() {
	local config=/run/nearcast-lab/$NEARCAST_LAB/r1.conf

	star 2 | lab_up --offloads
	assert_eq "$(status r1 .mode)" '"generic"'
	random_file file 8M
	deliver file h1 h2
	carried_batches r1 h1
	carried_batches r1 h2
	assert_ge "$(status r1 .counters.batched_packets)" $(($(result src .data_packets) * 9 / 10)) "packets in batches"
	assert_eq "$(status r1 '.counters | [.odata_forwarded, .packets_cached] | unique')" "[$(result src .data_packets)]"
	assert_status 0 lab exec r1 nearcast doctor --config "$config"
	assert_contains "$output" "eth1: generic mode, which copies batches whole"
	assert_status 0 lab exec h1 nearcast doctor
	assert_contains "$output" "any suit generic mode"

	start_stream h1
	flows r1
	lab kill r1
	flows r1
	lab start r1
	assert_contains "$(lab log r1)" "adopted the pinned state: 1 group"
	end_stream h1
	lab kill r1
	assert_eq "$(filters_on r1 eth1)" 1 "filters after SIGKILL"
	lab exec r1 nearcastd --config "$config" --detach
	assert_eq "$(filters_on r1 eth1)" 0 "filters after --detach"
	assert_status 1 lab exec r1 ip link show nearcast7390s
}

test_batches_cross_two_nodes_whole_over_ipv6() {
	lab_up --offloads --ipv6 <<-END
		host src
		node r1
		node r2
		host h1
		host h2
		link src r1
		link r1 r2
		link r2 h1
		link r2 h2 loss=2%
	END
	random_file file 6M
	start_receivers h1 h2 r2
	send file --min-receivers 3 --rate 200mbit
	finish_receivers file h1 h2 r2
	carried_batches r1 r2
	carried_batches r2 h1
	assert_ge "$(result h2 '.repairs_by_depth[2]')" 40 "repairs from the second node's cache"
	assert_eq "$(status r2 '.counters | [.drop_malformed, .drop_not_parent, .slow_path_packets]')" '[0,0,0]'

	lab kill r2
	sed -i 's/^mode = .*/mode = native/' "/run/nearcast-lab/$NEARCAST_LAB/r2.conf"
	lab start r2
	assert_eq "$(filters_on r2 eth0)" 0 "filters in native mode"
	assert_contains "$(lab exec r2 ethtool -k nearcast7390h)" "generic-receive-offload: on"
}

# one_port SETTING: a node and six hosts on one switch. The node has to make its splitter again.
one_port() {
	hosts=(h{1..6})
	{
		printf '%s\n' 'switch lan' 'node r1' 'link r1 lan'
		printf 'host %s\n' src "${hosts[@]}"
		printf 'link %s lan\n' src "${hosts[@]}"
	} | lab_up --offloads --set "$1"
	lab exec r1 ip link delete nearcast7390s
	wait_until 10 grep -q "made again" "/run/nearcast-lab/$NEARCAST_LAB/r1.log"
	random_file file 6M
	start_receivers "${hosts[@]}"
	send file --min-receivers 6 --rate 200mbit
	finish_receivers file "${hosts[@]}"
	assert_eq "$(status r1 .mode)" '"generic"'
}

test_a_node_with_one_port_multicasts_batches_whole() {
	one_port lan_receivers=3
	assert_ge "$(status r1 .counters.batched_packets)" $(($(result src .data_packets) * 8 / 10)) "packets in batches"
	assert_le "$(link_stat r1 lan .bytes)" $((2 * (6 << 20))) "bytes from the node"
}

test_a_node_with_one_port_splits_batches_into_stripes() {
	one_port lan_receivers=0
	assert_ge "$(status r1 .counters.batches_split)" 100 "split batches"
	assert_le "$(link_stat r1 lan .bytes)" $((2 * (6 << 20))) "bytes from the node"
	assert_eq "$(status r1 '.counters | [.drop_offloaded, .slow_path_packets]')" '[0,0]'
}

run_tests "$@"
