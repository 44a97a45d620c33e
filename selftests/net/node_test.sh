#!/bin/bash
# A node as its operator sees it: its daemon, its maps, and the traffic that is not its own.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

chain() {
	printf '%s\n' 'host src' 'node r1' 'node r2' 'host h1' 'host h2' 'link src r1' 'link r1 r2' \
		"link r2 h1 ${1-}" 'link r2 h2'
}

test_data_and_repairs_flow_while_the_daemons_are_stopped() {
	local before

	chain loss=2% | lab_up
	random_file file 40M
	start_receivers h1 h2
	start_sender file --min-receivers 2 --rate 60mbit
	wait_until 20 counter_reaches r2 odata_forwarded 100
	kill -STOP "$(lab pid r1)" "$(lab pid r2)"
	before=$(counter r2 odata_forwarded)
	finish_sender
	finish_receivers file h1 h2
	assert_ge $(($(counter r2 odata_forwarded) - before)) 15000 "packets forwarded meanwhile"
	assert_ge "$(result h1 '.repairs_by_depth[0]')" 100 "repairs from the sender"
	kill -CONT "$(lab pid r1)" "$(lab pid r2)"
	wait_until 15 status_is r1 '.groups == []'
}

dump() {
	bpftool map dump pinned "$(lab maps "$1")/$2"
}

has_rows() {
	[[ $(dump "$@" | jq length) != 0 ]]
}

test_bpftool_and_status_show_the_tables_by_name() {
	chain loss=0% | lab_up --set cache=0
	lab link r2 h1 drop=odata skip=3 count=1
	lab link r1 r2 drop=rdata count=all
	random_file file 1M
	start_receivers h1 h2
	start_sender file --min-receivers 2
	wait_until 10 has_rows r2 nack_table

	assert_eq "$(dump r2 mnft | jq -c '.[0].value | [.name, .depth, .height]')" '["g",2,2]'
	assert_eq "$(dump r2 mnft | jq -r '.[0].value.parent_address')" "$(status r2 .groups[0].parent | jq -r)"
	assert_contains "$(dump r2 mnft_children | jq -r '.[].value.address')" "$(lab addr h1):"
	# The listing and the table are one packet each, so the fourth is packet 1 of segment 2.
	assert_contains "$(dump r2 nack_table)" "\"chunk\": $((((1 << 40) + 2) << 16))"
	assert_eq "$(dump r2 nack_table | jq '.[0].value.lost')" 2
	assert_ge "$(dump r2 counters | jq '[.[0].values[].value.nack_forwarded] | add')" 1

	assert_status 0 lab exec h1 nearcast status
	assert_contains "$output" "group g: attached"
	assert_contains "$output" "receiver $(lab addr h1):"
	assert_contains "$output" "odata_forwarded"
	lab link r1 r2 drop=none
	finish_sender
	finish_receivers file h1 h2
}

first_childs_row() {
	dump r1 mnft_children | jq -c "min_by(.key.child).value | $1"
}

test_a_childs_credit_for_repairs_outlasts_a_change_to_its_row() {
	local before

	star 1 loss=0 | lab_up
	lab link r1 h1 drop=odata skip=3 count=1
	random_file file 1M
	start_receivers h1
	{ cat file && sleep 60; } | lab exec src nearcast send g - &
	wait_until 10 counter_reaches r1 nack_hit 1
	kill -STOP "${receiver_pid[h1]}"
	before=$(first_childs_row '[.repair_credit, .credited_ns]')
	[[ $before != '[0,0]' ]] || fail "the child has used no credit"
	lab exec h1 nearcast recv g -o other &
	wait_until 5 status_is r1 '.groups[0].children | length == 2'
	assert_eq "$(first_childs_row .next_child)" 257 "the row's link to the next"
	assert_eq "$(first_childs_row '[.repair_credit, .credited_ns]')" "$before" "its credit"
}

test_ping_and_tcp_cross_nodes_during_a_transfer() {
	local address

	chain | lab_up
	random_file file 8M
	start_receivers h1
	start_sender file --rate 30mbit
	for address in "$(lab addr h2)" "[$(lab addr h2 -6)]"; do
		assert_status 0 lab exec src ping -c 20 -i 0.01 -s 3000 -w 10 "${address//[][]/}"
		assert_contains "$output" " 0% packet loss"
		lab exec h2 socat -u TCP6-LISTEN:7390,ipv6only=0,reuseaddr CREATE:copy &
		lab exec src socat -u OPEN:file "TCP:$address:7390,retry=100,interval=0.05"
		assert_exit $! 0
		assert_same file copy
	done
	finish_sender
	finish_receivers file h1
}

count_programs() {
	bpftool -j prog show | jq --argjson ids "$1" '[.[] | select(.id | IN($ids[]))] | length'
}

programs_are_gone() {
	[[ $(count_programs "$1") == 0 ]]
}

test_lab_down_leaves_no_process_program_or_mount() {
	local daemon ids

	chain loss=1% | lab_up
	daemon=$(lab pid r2)
	ids=$(lab exec r2 ip -json link | jq -c '[.[].xdp.prog.id // empty]')
	assert_eq "$(count_programs "$ids")" 1 "programs before"
	lab down
	[[ ! -e /proc/$daemon/ns/net ]] || fail "the daemon is still running"
	assert_status 1 grep "$NEARCAST_LAB" /proc/mounts <(ip netns list)
	wait_until 10 programs_are_gone "$ids"
}

test_malformed_packets_are_counted_and_dropped() {
	local packet

	star 1 | lab_up
	for packet in 'short' "$(printf 'x%.0s' {1..100})" $'\xca\x01\x63'"$(printf 'x%.0s' {1..99})"; do
		printf %s "$packet" | lab exec h1 socat -u - "UDP:$(lab addr r1):7390"
	done
	printf '\xca\x02%0100d' 0 | lab exec h1 socat -u - "UDP:$(lab addr r1):7390"
	printf '\xca\x01\x01%0100d' 0 | lab exec h1 socat -u - "UDP:$(lab addr r1):7390"
	printf '\xca\x01\x10%060d' 0 | lab exec h1 socat -u - "UDP:$(lab addr r1):7390"
	wait_until 5 status_is r1 '.counters | [.drop_malformed, .drop_version, .drop_unknown_group,
		.control_wrong_key] == [3, 1, 1, 1]'
	random_file file 1M
	deliver file h1
}

xdp_program_of() {
	lab exec "$1" ip -json link show dev "$2" | jq '.[0].xdp.prog.id'
}

test_another_programs_attachment_is_never_replaced() {
	local theirs mode

	star 1 | lab_up
	theirs=$(xdp_program_of r1 eth1)
	lab exec r1 ip link add spare type veth peer name spare-peer
	for mode in auto generic; do
		printf '%s\n' 'interfaces = spare eth1' 'port = 7391' "mode = $mode" \
			"pin_dir = $(lab maps r1)-second" 'open = yes' 'store = 0' >second.conf
		assert_status 1 lab exec r1 nearcastd --config second.conf
		assert_contains "$output" "eth1: another XDP program (ID $theirs) is attached"
		assert_eq "$(xdp_program_of r1 eth1)" "$theirs" "the program on eth1"
		assert_eq "$(xdp_program_of r1 spare)" null "the program on the other interface"
	done
}

test_a_folder_that_cannot_be_made_is_named_with_the_cause() {
	star 1 | lab_up
	mkdir locked
	printf '%s\n' 'interfaces = eth0' 'port = 7391' 'open = yes' "pin_dir = $PWD/locked/a/b" >second.conf
	assert_status 1 lab exec h1 sh -c 'mount -t bpf -o ro bpf locked && nearcastd --config second.conf'
	assert_contains "$output" "locked/a/b: Read-only file system"
}

test_a_second_daemon_disturbs_nothing_and_detach_clears_up() {
	local config program

	star 1 | lab_up
	config=/run/nearcast-lab/$NEARCAST_LAB/r1.conf
	program=$(xdp_program_of r1 eth0)
	assert_status 1 lab exec r1 nearcastd --config "$config"
	assert_contains "$output" "UDP port 7390: Address already in use"
	assert_status 1 lab exec r1 nearcastd --config "$config" --detach
	assert_contains "$output" "another nearcastd is using"
	lab kill r1
	assert_eq "$(xdp_program_of r1 eth0)" "$program" "the program after SIGKILL"
	lab exec r1 nearcastd --config "$config" --detach
	assert_eq "$(xdp_program_of r1 eth0)" null "the program after --detach"
	lab start r1
	random_file file 1M
	deliver file h1
}

test_a_receiver_that_is_killed_loses_its_lease() {
	star 1 | lab_up
	start_receivers h1
	wait_until 5 status_is r1 '.groups[0].children | length == 1'
	kill -KILL "${receiver_pid[h1]}"
	wait_until 15 status_is r1 '.groups == [] and .counters.leases_expired == 1'
}

test_a_node_joins_the_nearest_node_of_the_tree() {
	lab_up <<-END
		host src
		node r1
		router a
		router b
		node r2
		node r3
		host h1
		host h2
		link src r1
		link r1 a
		link a b
		link b r2
		link b r3
		link r2 h1
		link r3 h2
	END
	start_receivers h1
	random_file file 1M
	start_sender file --min-receivers 2
	wait_until 10 status_is r2 '.groups[0].depth == 2'
	start_receivers h2
	finish_sender
	finish_receivers file h1 h2
	assert_le "$(link_stat r1 a .bytes)" 1500000 "bytes on the shared link"
}

test_a_full_table_refuses_newcomers_and_keeps_the_rest() {
	star 2 '' max_groups=1 | lab_up
	start_receivers h1
	wait_until 5 status_is r1 '.groups | length == 1'
	assert_status 1 lab exec h2 nearcast recv other -o out/h2
	assert_contains "$output" "max_groups"
	random_file file 1M
	send file
	finish_receivers file h1
}

run_tests "$@"
