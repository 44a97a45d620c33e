#!/bin/bash
# Daemons restart, and nodes, links, addresses and MTUs change, under running transfers.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

map_id() {
	bpftool -j map show pinned "$(lab maps "$1")/mnft" | jq .id
}

# In XDP, or else in tc.
program_id() {
	lab exec "$1" ip -j link show eth0 | jq -e '.[0].xdp.prog.id // empty' ||
		lab exec "$1" tc filter show dev eth0 ingress | grep -o ' id [0-9]*'
}

restart_every_daemon() {
	local node map program

	two_edges | sed 's/pub/src/; /^link/s/$/ loss=1%/' | lab_up "$@"
	start_stream h1 h2 h3
	for node in r0 r1 r2; do
		map=$(map_id "$node") program=$(program_id "$node")
		flows r2
		lab kill "$node"
		flows r2
		lab start "$node"
		assert_contains "$(lab log "$node")" "adopted the pinned state: 1 group"
		assert_eq "$(map_id "$node")" "$map" "$node's MNFT"
		[[ $(program_id "$node") != "$program" ]] || fail "$node runs the old program"
	done
	wait_until 20 status_is r2 '.counters.repairs_sent > 0 and (.groups[0].children | length == 2)'
	end_stream h1 h2 h3
	for node in r0 r1 r2 r3; do
		[[ $(lab log "$node") != *"leaving parent"* ]] || fail "$node left the tree"
	done
	wait_until 15 status_is r1 '.groups == []'
	random_file file 1M
	deliver file h1 h3
}

test_each_daemon_is_killed_and_a_new_one_adopts_its_state() {
	restart_every_daemon
}

test_the_same_in_generic_mode_over_ipv6() {
	restart_every_daemon --ipv6 --set mode=generic
}

test_state_of_another_layout_or_size_is_rebuilt() {
	local map state

	star 1 | lab_up
	start_stream h1
	flows r1
	map=$(map_id r1)
	lab kill r1
	state=$(bpftool -j map lookup pinned "$(lab maps r1)/node" key 0 0 0 0 | jq -r '.value[1:] | join(" ")')
	# shellcheck disable=SC2086 # one word for each byte
	bpftool map update pinned "$(lab maps r1)/node" key 0 0 0 0 value 99 $state
	lab start r1
	assert_contains "$(lab log r1)" "rebuilding the pinned state: it has layout 99"
	[[ $(map_id r1) != "$map" ]] || fail "the old MNFT is in use"
	flows r1
	lab kill r1
	echo 'cache = 8MiB' >>"$(lab maps r1)/../../r1.conf"
	lab start r1
	assert_contains "$(lab log r1)" "is missing, or of another size"
	flows r1
	end_stream h1
}

# Two ways from r1 down to r4, with r5 below that. Sets $used and $spare to the nodes on them.
start_on_diamond() {
	lab_up "$@" <<-END
		node r1
		node a
		node b
		node r4
		node r5
		host src
		host h1
		host h2
		link src r1
		link r1 a
		link r1 b
		link a r4
		link b r4
		link r4 r5
		link r4 h1
		link r5 h2
	END
	start_stream h1 h2
	flows r5
	used=a spare=b
	(($(counter a odata_forwarded))) || used=b spare=a
}

lose_node() {
	lab kill "$1"
	lab link "$1" r4 down
	lab link r1 "$1" down
}

test_a_lost_node_is_passed_by() {
	start_on_diamond
	lose_node "$used"
	flows r5
	end_stream h1 h2
}

test_a_lost_node_that_was_the_resolver_too() {
	start_on_diamond --set resolver=a
	assert_eq "$used" a
	lose_node a
	flows r5
	end_stream h1 h2
}

test_a_link_goes_and_the_other_after_it_is_back() {
	start_on_diamond
	lab link "$used" r4 down
	flows r5
	lab link "$used" r4 up
	lab link r1 "$spare" down
	flows r5
	end_stream h1 h2
}

test_changed_macs_are_followed() {
	two_edges | sed 's/pub/src/' | lab_up
	start_stream h1
	flows r2
	lab exec h1 ip link set eth0 address 02:00:00:00:77:01
	lab exec r2 ip link set "$(lab iface r2 r1)" address 02:00:00:00:77:02
	lab exec r1 ip link set "$(lab iface r1 r0)" address 02:00:00:00:77:03
	wait_until 20 lists_mac r2 119 1
	wait_until 20 lists_mac r1 119 2
	wait_until 20 lists_mac r0 119 3
	end_stream h1
}

# lists_mac NODE BYTE BYTE: a child's next hop ends in these.
lists_mac() {
	bpftool -j map dump pinned "$(lab maps "$1")/mnft_children" |
		jq -e "any(.[].formatted.value.neighbour.macs.next_hop[4:]; . == [$2, $3])" >/dev/null
}

# narrow_path: the least MTU is on a link between plain routers.
narrow_path() {
	lab_up <<-END
		node r1
		node r2
		router a
		router b
		host src
		host h1
		link src r1
		link r1 a
		link a b mtu=$1
		link b r2
		link r2 h1
	END
	random_file file 1M
}

test_a_smaller_mtu_between_routers_is_found_by_icmp() {
	narrow_path 1400
	deliver file h1
	assert_between "$(result src .data_packets)" $(((1 << 20) / 1296)) $(((1 << 20) / 1260))
}

test_and_without_it() {
	narrow_path 1400
	lab exec b ip rule add iif lo to "$(lab addr r2)/24" blackhole
	deliver file h1
	assert_ge "$(result src .data_packets)" $(((1 << 20) / 1176))
}

test_an_mtu_that_falls_under_a_transfer_is_named() {
	star 2 | lab_up
	start_stream h1 h2
	flows r1
	lab link r1 h2 mtu=1300
	receiver_fails h2 "the path here has 1300"
	: >stop
	finish_receivers stdin h1
}

run_tests "$@"
