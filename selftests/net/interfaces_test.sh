#!/bin/bash
# Nodes on the interfaces and routes that real hosts have: bridges, tunnels, equal routes and busy queues.
# selftests/kernels has those that need other drivers: virtio, bonds, VLANs, VRFs and WireGuard.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

config_of() {
	echo "/run/nearcast-lab/$NEARCAST_LAB/$1.conf"
}

# run_in MEMBER, with commands on standard input.
run_in() {
	lab exec "$1" sh -e >/dev/null
}

# Moves r1 from its eth0 to a bridge over that.
move_to_bridge() {
	lab kill r1
	run_in r1 <<-END
		nearcastd --config $(config_of r1) --detach
		ip address flush dev eth0
		ip link add br0 up type bridge
		ip link set eth0 master br0
		ip address add $(lab addr r1)/24 dev br0
		sed -i '/^interfaces/s/eth0/br0/' $(config_of r1)
	END
	lab start r1
}

test_a_bridge_over_a_port_with_gro_forwards_in_the_kernel() {
	star 2 loss=2% | lab_up
	move_to_bridge
	random_file file 8M
	deliver file h1 h2
	assert_eq "$(status r1 '.counters | [.drop_malformed, .drop_offloaded, .slow_path_packets]')" '[0,0,0]'
	assert_ge "$(result h1 '.repairs_by_depth[1]')" 40 "repairs from the cache"
	assert_contains "$(lab log r1)" "br0: its driver refuses native XDP (Underlying driver does not support XDP"
}

test_batches_and_unfinished_checksums_stay_in_the_kernel_on_a_bridge() {
	printf '%s\n' 'host src' 'node r1' 'host h1' 'host h2' 'link src r1' 'link r1 h1' 'link r1 h2 loss=2%' | lab_up
	move_to_bridge
	lab exec src ethtool -K eth0 tx on >/dev/null
	lab exec h1 ethtool -K eth0 tx on >/dev/null
	random_file file 8M
	deliver file h1 h2
	assert_eq "$(counter r1 drop_malformed)" 0 "malformed packets"
	assert_eq "$(status r1 .counters.slow_path_packets)" 0 "packets by the slow path"
	assert_ge "$(status r1 .counters.batches_forwarded)" 1 "whole batches"
	assert_ge "$(result h2 '.repairs_by_depth[1]')" 40 "repairs from the cache"
}

has_interface() {
	lab exec "$1" ip link show dev "$2" &>/dev/null
}

# tunnel_end MEMBER PEER NUMBER: a TUN device with an MTU of 1380, whose packets travel over UDP.
tunnel_end() {
	lab exec "$1" socat "UDP-DATAGRAM:$(lab addr "$2"):9000,bind=:9000" TUN,tun-name=tun0,iff-no-pi &
	wait_until 5 has_interface "$1" tun0
	run_in "$1" <<-END
		ip address add 192.0.2.$3/24 dev tun0
		ip address add 2001:db8::$3/64 dev tun0 nodad
		ip link set tun0 mtu 1380 up
	END
}

# tunnel_to MEMBER: r1 is 192.0.2.1 or 2001:db8::1 through it.
tunnel_to() {
	tunnel_end r1 "$1" 1
	tunnel_end "$1" r1 2
}

tunnel_bytes() {
	lab exec "$1" cat "/sys/class/net/tun0/statistics/$2_bytes"
}

hosts_use_a_tunnel() {
	star 2 loss=2% | lab_up "${@:2}"
	tunnel_to h1
	random_file file 3M
	start_receivers h2
	receiver_flags+=(--node "$1")
	start_receivers h1
	send file --min-receivers 2 --rate 40mbit
	finish_receivers file h1 h2
	assert_between "$(tunnel_bytes h1 rx)" $((3 << 20)) $((4 << 20)) "bytes through the tunnel"
	assert_ge "$(result h1 '.repairs_by_depth[1]')" 10 "repairs from the cache"

	assert_status 0 lab exec h2 nearcast doctor
	assert_contains "$output" "only by way of its daemon"

	# A new daemon takes the link over, and now the sender is behind the tunnel.
	lab kill r1
	lab start r1
	assert_contains "$(lab log r1)" "adopted the pinned state"
	lab exec h2 nearcast recv back -o back --timeout 20 &
	lab exec h1 nearcast send back file --node "$1" --rate 40mbit --timeout 20
	assert_exit $! 0
	assert_same file back/file
	assert_ge "$(tunnel_bytes h1 tx)" $((3 << 20)) "bytes back through the tunnel"

	lab exec h1 nearcast publish name file --node "$1" --timeout 20
	lab exec h1 nearcast get name -o got --node "$1" --timeout 20
	assert_same file got/file
}

test_a_host_behind_a_tunnel_receives_sends_publishes_and_gets() {
	hosts_use_a_tunnel 192.0.2.1
}

test_the_same_in_generic_mode_over_ipv6() {
	hosts_use_a_tunnel 2001:db8::1 --set mode=generic
}

test_a_node_joins_its_parent_through_a_tunnel() {
	printf '%s\n' 'host src' 'node r1 address=192.0.2.1' 'node r2' 'host h1' 'link src r1' 'link r2 r1 loss=2%' \
		'link r2 h1' | lab_up
	tunnel_to r2
	random_file file 3M
	start_receivers h1
	send file --rate 40mbit
	finish_receivers file h1
	assert_ge "$(tunnel_bytes r2 rx)" $((3 << 20)) "bytes through the tunnel"
	assert_ge "$(status r1 .counters.repairs_sent)" 10 "repairs from the parent's cache"
}

test_a_tunnel_in_interfaces_is_refused_with_the_cure() {
	star 1 | lab_up
	lab exec h1 ip tuntap add tun0 mode tun
	printf '%s\n' 'interfaces = tun0' 'open = yes' 'store = 0' >node.conf
	assert_status 1 lab exec h1 nearcastd --config node.conf
	assert_contains "$output" "tun0 is not an Ethernet interface; leave it out"
}

# r1 reaches h1 by router a, at 10.0.2.2, or by b, at 10.0.3.2.
two_ways() {
	printf '%s\n' 'host src' 'node r1' 'router a' 'router b' 'router c' 'host h1' 'link src r1' \
		'link r1 a loss=0' 'link r1 b loss=0' 'link a c' 'link b c' 'link c h1' | lab_up
	random_file file 200K
}

# seen TYPE: how many have left r1 by way of a.
seen() {
	link_stat r1 a ".types.$1 // 0"
}

test_data_takes_the_one_of_two_equal_routes_that_the_daemon_takes() {
	local round acks data

	two_ways
	run_in r1 <<-END
		sysctl -w net.ipv4.fib_multipath_hash_policy=1
		ip route replace $(lab addr h1)/32 nexthop via 10.0.2.2 nexthop via 10.0.3.2
	END
	# Later kernels prefer the way that has the source address, so h1 asks for one that neither has.
	receiver_flags+=(--node "$(lab addr r1)")
	# Each receiver has a new port, and so an even chance of either way.
	for round in {1..8}; do
		acks=$(seen join_ack) data=$(seen odata)
		deliver file h1
		assert_eq $(($(seen odata) > data)) $(($(seen join_ack) > acks)) "round $round: whether data went by a, as the JOIN's answer did"
		rm -r out
		wait_until 5 status_is r1 '.groups == []'
	done
}

test_a_rule_for_the_nodes_port_is_followed() {
	two_ways
	run_in r1 <<-END
		ip route replace $(lab addr h1)/32 via 10.0.2.99
		ip route add $(lab addr h1)/32 via 10.0.3.2 table 7
		ip rule add ipproto udp sport 7390 table 7
	END
	receiver_flags=(--timeout 5)
	deliver file h1
	assert_ge "$(link_stat r1 b .types.odata)" 140 "data by the rule's way"
}

test_a_queue_that_another_program_holds_is_taken_once_it_is_free() {
	local holder

	star 1 loss=2% | lab_up
	lab kill r1
	lab exec r1 "$NEARCAST_BIN/../selftests/tools/hold_queue" eth1 >holder.out &
	holder=$!
	wait_until 10 grep -q holding holder.out
	lab start r1
	random_file file 2M
	deliver file h1
	wait_until 10 grep -q "eth1: cannot open AF_XDP on queue 0: Device or resource busy" "/run/nearcast-lab/$NEARCAST_LAB/r1.log"
	assert_eq "$(status r1 '[.interfaces[].repair_sockets]')" '[1,0]'
	kill "$holder"
	wait_until 10 status_is r1 '[.interfaces[].repair_sockets] == [1, 1]'
	rm -r out
	deliver file h1
	assert_ge "$(result h1 '.repairs_by_depth[1]')" 10 "repairs from the cache"
}

test_a_drivers_own_reason_for_refusing_is_passed_on() {
	source_link=mtu=9000 star 1 mtu=9000 | lab_up
	assert_contains "$(lab log r1)" "MTU 9000 is too large for native XDP (veth: Peer MTU is too large to set XDP)"
}

run_tests "$@"
