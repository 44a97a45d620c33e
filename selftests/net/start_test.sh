#!/bin/bash
# The small starts: a sender with no node, and a node's own host.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

no_nodes() {
	lab_up "$@" <<-END
		host src
		router core
		host h1
		host h2
		host h3
		link src core loss=0
		link core h1 loss=3%
		link core h2 loss=0
		link core h3 mtu=1400
	END
	receiver_flags+=(--node "$(lab addr src "${family:--4}")")
}

test_with_no_node_and_no_root_a_sender_replicates_and_repairs() {
	no_nodes --open
	random_file file 8M
	cp "$NEARCAST_BIN/nearcast" .
	chmod -R a+rX .
	start_receivers h1 h2 h3
	wait_until 5 grep -q "waiting for a node or a sender" h2.err
	lab exec src setpriv --reuid 65534 --regid 65534 --clear-groups \
		./nearcast send g file --min-receivers 3 --rate 60mbit --json >src.json 2>src.err
	finish_receivers file h1 h2 h3
	assert_contains "$(cat src.err)" "without a key, anyone"
	assert_eq "$(result src '[.receivers[].ok]')" '[true,true,true]'
	assert_ge "$(result h1 .repair_packets)" 100 "repairs at the lossy receiver"
	assert_le "$(link_stat core h2 '.types.rdata // 0')" "$(($(result h2 .lost_packets) * 3))" "repairs to another"
}

test_with_no_node_a_key_keeps_others_out_and_a_late_receiver_catches_up() {
	family=-6
	no_nodes
	random_file file 8M
	start_receivers h1
	start_sender file --min-receivers 1 --rate 20mbit
	wait_until 10 link_stat_is core h1 '.types.odata > 1800'
	start_receivers h2
	nearcast keygen other.key
	assert_status 1 lab exec h3 nearcast recv g -o out/h3 --node "$(lab addr src)" --key-file other.key
	assert_contains "$output" "wrong key"
	finish_sender
	finish_receivers file h1 h2
	[[ ! -e out/h3/file ]] || fail "the stranger got the file"
}

test_with_no_node_two_senders_need_two_ports() {
	no_nodes
	random_file file 100K
	start_sender file --min-receivers 1
	wait_until 5 grep -q "at UDP port 7390" src.err
	assert_status 1 lab exec src nearcast send other file
	assert_contains "$output" "a sender of another group"
	assert_status 2 lab exec src nearcast send other file --port 65536
	lab exec h2 nearcast recv other -o out/h2 --node "$(lab addr src):7391" --timeout 20 &
	receiver_pid[h2]=$!
	lab exec src nearcast send other file --port 7391 --timeout 20
	start_receivers h1
	finish_sender
	finish_receivers file h1 h2
}

own_hosts() {
	lab_up "$@" <<-END
		host src
		node r1
		node r2
		host h1
		link src r1
		link r1 r2 loss=2%
		link r2 h1
	END
	random_file file 6M
}

send_from_r1() {
	start_receivers "$@"
	lab exec r1 env -u NEARCAST_NODE nearcast send g file --min-receivers $# --timeout 20
	finish_receivers file "$@"
	rm -r out
}

test_a_nodes_own_host_sends_and_receives() {
	own_hosts
	send_from_r1 r1 r2 h1
	assert_ge "$(counter r1 odata_forwarded)" 4000 "packets through XDP"
	lab kill r2
	lab start r2
	assert_contains "$(lab log r2)" "adopted the pinned state"
	deliver file r1 r2
	lab kill r2
	lab exec r2 nearcastd --config "/run/nearcast-lab/$NEARCAST_LAB/r2.conf" --detach
	assert_eq "$(lab exec r2 ip -j link | jq -c '[.[].ifname]')" '["lo","eth0","eth1"]'
}

test_the_same_in_generic_mode_with_ipv6_turned_off() {
	own_hosts --set mode=generic
	lab exec r1 sysctl -qw net.ipv6.conf.{all,default}.disable_ipv6=1
	send_from_r1 r1 h1
}

run_tests "$@"
