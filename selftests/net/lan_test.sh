#!/bin/bash
# Receivers on one link share a multicast copy, and those that it misses get their own.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

hosts=(h1 h2 h3 h4)

# rack [FLAG...]: the link from r1 to the switch counts what it carries.
rack() {
	{
		printf '%s\n' "host src" "node r1" "switch lan" "link src r1" "link r1 lan loss=0"
		printf 'host %s\n' "${hosts[@]}"
		printf "link lan %s ${host_link-}\\n" "${hosts[@]}"
	} | lab_up "$@"
}

# filter_multicast HOST RULE: a firewall there.
filter_multicast() {
	lab exec "$1" nft -f - <<-END
		table inet test {
			chain input { type filter hook input priority 0; meta pkttype multicast udp dport 7390 $2 drop; }
		}
	END
}

# copies_are LOW HIGH: of each ODATA on the node's link, in hundredths.
copies_are() {
	assert_between $((100 * $(link_stat r1 lan .types.odata) / $(result src .data_packets))) "$1" "$2" \
		"copies on the link, in hundredths"
}

share_one_copy() {
	rack "$@"
	random_file file 12M
	start_receivers "${hosts[@]}"
	start_sender file --min-receivers 5 --max-wait 1.5 --rate 200mbit
	finish_sender
	finish_receivers file "${hosts[@]}"
}

test_four_receivers_share_one_copy_and_repairs_stay_apart() {
	host_link=loss=0
	rack
	lab link lan h1 loss=5% --one-way
	random_file file 12M
	start_receivers "${hosts[@]}"
	send file --min-receivers 5 --max-wait 1.5 --rate 100mbit
	finish_receivers file "${hosts[@]}"
	copies_are 99 120
	assert_ge "$(result h1 .repair_packets)" 200 "repairs at the lossy receiver"
	assert_le "$(link_stat lan h2 '.types.rdata // 0')" "$(($(result h2 .lost_packets) * 3))" "repairs to another"
}

test_the_same_in_generic_mode_over_ipv6() {
	share_one_copy --ipv6 --set mode=generic
	copies_are 99 120
}

test_it_can_be_turned_off() {
	receiver_flags+=(--no-relay)
	share_one_copy --set lan_receivers=0
	copies_are 390 400
}

multicast_is() {
	status_is r1 "[.groups[].children | sort_by(.address)[].multicast] == $1"
}

test_a_receiver_that_it_misses_gets_its_own_copy() {
	rack
	filter_multicast h1 ''
	start_stream "${hosts[@]}"
	wait_until 10 multicast_is '[false, true, true, true]'
	filter_multicast h2 ''
	wait_until 10 multicast_is '[false, false, true, true]'
	lab exec h1 nft flush ruleset
	wait_until 10 multicast_is '[true, false, true, true]'
	lab kill r1
	lab start r1
	wait_until 10 multicast_is '[true, false, true, true]'
	end_stream "${hosts[@]}"
	wait_until 10 status_is r1 '.groups == []'
	assert_eq "$(bpftool -j map dump pinned "$(lab maps r1)/lan_children" | jq length)" 0 "rows left"
}

test_so_does_one_that_gets_announcements_but_no_data() {
	rack
	filter_multicast h1 'udp length > 1000'
	start_stream "${hosts[@]}"
	wait_until 20 status_is r1 '[.groups[].children[] | select(.lost_packets > 1000)] | length == 1'
	wait_until 10 multicast_is '[false, true, true, true]'
	end_stream "${hosts[@]}"
}

# Receivers that join before there is a sender have heard no multicast yet, so each needs a copy too.
test_a_full_port_still_has_its_multicast_copy_and_says_why_it_is_full() {
	local i

	rack
	for i in {1..256}; do
		lab exec "h$((i % 4 + 1))" nearcast recv g -o - --no-relay --timeout 60 >/dev/null 2>"$i.err" &
	done
	wait_until 60 status_is r1 '[.groups[].children[]] | length == 256'
	assert_status 1 lab exec h1 nearcast recv g -o out
	assert_contains "$output" "one interface of a node takes 256 members of a group"
	mkfifo feed
	exec 3<>feed
	lab exec src nearcast send g - --min-receivers 257 <feed 2>src.err &
	wait_until 60 status_is r1 '[.groups[].children[] | select(.multicast)] | length == 256'
}

run_tests "$@"
