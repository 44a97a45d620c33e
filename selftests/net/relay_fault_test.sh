#!/bin/bash
# A relay that is dead, paused, slow or out of reach becomes a leaf, and its children go on.
# shellcheck source=selftests/net/relays.sh
source "$(dirname "$0")/relays.sh"

# begin VARIANT [SENDER_FLAG...]: starts a transfer to six, and sets $relay and $others.
begin() {
	flat "$1" 6 loss=0
	random_file file 10M
	start_receivers "${hosts[@]}"
	start_sender file --min-receivers 6 --rate 25mbit "${send_flags[@]}" "${@:2}"
	reaches h1
	relay=$(busiest_relay)
	others_than "$relay"
}

# The others' stripes still came live, and not as repairs from the sender.
others_went_on() {
	local host

	finish_receivers file "${others[@]}"
	for host in "${others[@]}"; do
		assert_ge "$(result "$host" .data_packets)" 5500 "of about 7,600 packets, those that came live to $host"
	done
}

a_relay_dies() {
	begin "$1" --timeout 2
	if [[ $1 == all-nodes ]]; then
		lab link "$relay" lan down
	fi
	kill -KILL "${receiver_pid[$relay]}"
	others_went_on
	assert_exit "$sender_pid" 1
	assert_eq "$(result src '[.receivers[] | select(.ok | not) | .error]')" '["it was silent for 2 s"]'
	assert_le "$(busiest '.odata + .rdata')" 130 "the most data on a link, in hundredths"
}

test_a_killed_relays_children_go_on() {
	a_relay_dies no-node
}

test_so_do_those_of_a_node_that_is_cut_off() {
	a_relay_dies all-nodes
}

test_a_paused_relay_becomes_a_leaf_and_finishes() {
	begin one-node
	kill -STOP "${receiver_pid[$relay]}"
	wait_until 10 status_is r1 "[.groups[].children[] | select(.relay_faults > 0).address | split(\":\")[0]] == [\"$(lab addr "$relay")\"]"
	kill -CONT "${receiver_pid[$relay]}"
	others_went_on
	finish_sender
	finish_receivers file "$relay"
}

test_a_relay_that_is_interrupted_hands_its_children_over() {
	begin no-node
	kill -TERM "${receiver_pid[$relay]}"
	receiver_fails "$relay" interrupted
	others_went_on
	assert_exit "$sender_pid" 1
}

# firewall HOST RULE: on what comes in.
firewall() {
	lab exec "$1" nft -f - <<-END
		table inet test {
			chain input { type filter hook input priority 0; $2; }
		}
	END
}

test_a_host_behind_a_firewall_is_a_leaf() {
	flat one-node 5 loss=0
	firewall h1 'meta l4proto udp ct state new drop'
	start_receivers h1
	wait_until 5 status_is r1 '[.groups[].children[]] | length == 1'
	start_receivers h{2..5}
	random_file file 4M
	send file --min-receivers 5 --rate 25mbit
	finish_receivers file "${hosts[@]}"
	assert_eq "$(copies h1)" 0 "copies from behind the firewall"
	assert_le "$(busiest '.odata + .rdata')" 110 "the most data on a link, in hundredths"
}

test_if_all_are_behind_firewalls_each_gets_its_own_copy() {
	flat no-node 5 loss=0
	for host in "${hosts[@]}"; do
		firewall "$host" 'meta l4proto udp ct state new drop'
	done
	random_file file 2M
	deliver file "${hosts[@]}"
	assert_eq "$(copies src)" 500 "copies from the sender, in hundredths"
}

test_a_host_that_can_reach_only_its_node_is_fed_by_that() {
	flat one-node 5 loss=0
	firewall h5 "meta l4proto udp ip saddr != $(lab addr r1) drop"
	random_file file 4M
	start_receivers "${hosts[@]}"
	send file --min-receivers 5 --rate 25mbit
	finish_receivers file "${hosts[@]}"
	assert_between "$(copies r1)" 190 210 "copies from the node, in hundredths"
}

test_a_host_behind_a_nat_is_a_leaf_at_once() {
	lab_up --set lan_receivers=0 <<-END
		switch lan
		router nat
		node r1
		$(printf 'host %s\n' src h{1..4})
		$(printf 'link %s lan loss=0\n' r1 src h{1..3} nat)
		link nat h4 loss=0
	END
	lab exec nat nft -f - <<-END
		table ip test {
			chain out { type nat hook postrouting priority 100; oifname "$(lab iface nat lan)" masquerade; }
		}
	END
	start_stream h{1..4}
	flows r1
	assert_eq "$(status r1 '[.groups[].children[] | [.relay != null, .relay_faults]] | sort')" \
		'[[false,0],[true,0],[true,0],[true,0]]' "who relays, and their faults"
	end_stream h{1..4}
}

# For wait_until: h1 has relayed, and then nothing while the sender sent 1,000 packets. It keeps
# h1's count in $relayed, and in $sent_then the sender's when that last changed.
has_stopped_relaying() {
	local by_h1 sent

	by_h1=$(sent_odata h1) sent=$(sent_odata src)
	[[ $by_h1 == "$relayed" ]] || relayed=$by_h1 sent_then=$sent
	((relayed > 0 && sent >= sent_then + 1000)) && [[ $(sent_odata h1) == "$relayed" ]]
}

# slow_host LINK_FLAG...: h1 joins first, so that it is at the top of a tree.
slow_host() {
	local relayed=0 sent_then=0

	flat one-node 6 'rate=30mbit queue=100'
	lab link h1 lan rate=3mbit "$@"
	random_file file 16M
	start_receivers h1
	wait_until 5 status_is r1 '[.groups[].children[]] | length == 1'
	others_than h1
	start_receivers "${others[@]}"
	start_sender file --min-receivers 6
	wait_until 20 has_stopped_relaying
	finish_receivers file "${others[@]}"
}

test_a_slow_host_stops_relaying_and_catches_up_alone() {
	slow_host
	assert_eq "$(grep -c 'is slow' src.err)" 1 "hosts that were told to catch up"
	assert_contains "$(cat src.err)" "($(lab addr h1)) is slow"
	lab link h1 lan rate=0
	finish_sender
	finish_receivers file h1
}

test_a_host_with_a_slow_uplink_becomes_a_leaf_and_keeps_up() {
	slow_host --one-way
	finish_sender
	finish_receivers file h1
	assert_eq "$(result src '[.receivers[] | select(.caught_up).address]')" '[]' "hosts that had to catch up"
}

test_a_finished_relay_does_not_wait_long_for_a_child() {
	flat no-node 4 loss=0
	random_file file 70M
	mkfifo blocked
	exec 3<>blocked
	lab exec h4 nearcast recv g -o - --no-relay "${receiver_flags[@]}" >blocked 2>h4.err &
	receiver_pid[h4]=$!
	start_receivers h{1..3}
	start_sender file --min-receivers 4
	finish_receivers file h{1..3}
	head -c 70M <&3 >copy
	assert_exit "${receiver_pid[h4]}" 0
	assert_same file copy
	finish_sender
}

test_a_late_receiver_joins_the_trees_and_catches_up() {
	flat no-node 5 loss=0
	random_file file 8M
	start_receivers h{1..4}
	start_sender file --min-receivers 4 --rate 25mbit
	wait_until 10 link_stat_is src lan '.types.odata > 2000'
	start_receivers h5
	finish_sender
	finish_receivers file "${hosts[@]}"
	assert_ge "$(result h5 .data_packets)" 1000 "packets that came live to the late one"
	assert_le "$(copies src)" 105 "copies from the sender, in hundredths"
}

test_stripes_flow_through_dead_daemons_and_new_ones_take_over() {
	flat all-nodes 4 loss=0
	start_stream "${hosts[@]}"
	reaches h1
	for host in src "$(busiest_relay)"; do
		lab kill "$host"
		reaches "${hosts[@]}"
		lab start "$host"
		reaches "${hosts[@]}"
	done
	wait_until 10 status_is src '[.groups[].children[].stripe_parents[] | select(. == null)] | length == 2'
	end_stream "${hosts[@]}"
}

run_tests "$@"
