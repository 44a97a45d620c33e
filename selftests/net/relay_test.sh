#!/bin/bash
# Hosts that share a link relay to each other, so that each link carries about one copy.
# shellcheck source=selftests/net/relays.sh
source "$(dirname "$0")/relays.sh"

one_copy_each() {
	flat "$1" 8 loss=0 "${@:2}"
	random_file file 6M
	start_receivers "${hosts[@]}"
	send file --min-receivers 8 --rate 40mbit "${send_flags[@]}"
	finish_receivers file "${hosts[@]}"
	assert_eq "$(result src '[.receivers[] | select(.ok)] | length')" 8 "results at the sender"
	assert_le "$(busiest '.odata + .rdata')" 105 "the most data on a link, in hundredths of the transfer"
	# While the sender waits for receivers, each ANNOUNCE draws a summary, however long that takes.
	assert_le "$(busiest ".summary + .report + .nack - $(link_stat src lan .types.announce)")" 9 \
		"the most feedback on a link, less the ANNOUNCEs, in packets for 100 of data"
}

test_with_no_node_each_link_carries_one_copy() {
	one_copy_each no-node
}

test_the_same_with_one_node_over_ipv6() {
	one_copy_each one-node --ipv6
}

test_the_same_with_a_node_on_every_host() {
	one_copy_each all-nodes
	assert_ge "$(counter h1 copies_sent)" $(($(result src .data_packets) * 3 / 2)) "copies that XDP made at h1"
}

test_the_same_with_those_in_generic_mode_and_no_key() {
	one_copy_each all-nodes --open --set mode=generic
}

test_relays_need_no_root() {
	flat no-node 3 loss=0 --open
	random_file file 2M
	cp "$NEARCAST_BIN/nearcast" .
	mkdir -m 777 out
	chmod -R a+rX .
	for host in "${hosts[@]}"; do
		lab exec "$host" setpriv --reuid 65534 --regid 65534 --clear-groups \
			./nearcast recv g -o "out/$host" "${receiver_flags[@]}" 2>"$host.err" &
		receiver_pid[$host]=$!
	done
	send file --min-receivers 3 --rate 40mbit
	finish_receivers file "${hosts[@]}"
	assert_le "$(copies src)" 105 "copies from the sender"
}

repairs_stay_near() {
	flat "$1" 6 loss=0
	for host in "${hosts[@]}"; do
		lab link lan "$host" loss=3% --one-way
	done
	random_file file 6M
	start_receivers "${hosts[@]}"
	send file --min-receivers 6 --rate 40mbit "${send_flags[@]}"
	finish_receivers file "${hosts[@]}"
	# Each stripe's first host loses 3% of it. Six that each asked for their own losses would take 30%.
	assert_between "$(copies src .rdata)" 1 8 "repairs from the sender's host, in hundredths"
	assert_le "$(busiest '.odata + .rdata')" 112 "the most data on a link, in hundredths"
}

test_relays_answer_and_merge_their_childrens_nacks() {
	repairs_stay_near no-node
}

test_so_do_nodes() {
	repairs_stay_near all-nodes
}

test_a_lost_probe_does_not_put_a_node_below_its_sibling() {
	flat all-nodes 2 loss=0
	random_file file 1M
	start_receivers h1
	start_sender file --min-receivers 2 "${send_flags[@]}"
	wait_until 10 status_is h1 '.groups[0].depth == 2'
	lab link src lan drop=probe_ack count=2
	start_receivers h2
	finish_sender
	finish_receivers file h1 h2
	assert_eq "$(link_stat src lan .dropped_rule)" 2 "lost answers"
	assert_le "$(copies h1)" 55 "copies from the first host, which relays one stripe"
}

test_a_relay_passes_on_nothing_that_is_damaged() {
	flat no-node 4 loss=0
	lab link src lan corrupt=3% --one-way
	random_file file 3M
	deliver file "${hosts[@]}"
	assert_ge "$(link_stat src lan .corrupted)" 20 "damaged packets"
	for host in "${hosts[@]}"; do
		assert_eq "$(result "$host" .bad_segments)" 0 "bad segments at $host"
	done
}

test_no_relay_declines_and_relay_port_is_kept_to() {
	flat one-node 4 loss=0
	receiver_flags+=(--relay-port 7391)
	start_receivers h2 h3 h4
	assert_status 2 lab exec h1 nearcast recv g -o out/h1 --no-relay --relay-port 7391
	wait_until 5 status_is r1 '[.groups[].children[]] | length == 3'
	assert_status 1 lab exec h2 nearcast recv g -o out/other --relay-port 7391
	assert_contains "$output" "UDP port 7391"
	random_file file 3M
	start_sender file --min-receivers 4 --rate 40mbit
	wait_until 5 status_is r1 "[.groups[].children[].relay | select(.) | endswith(\":7391\")] == [true, true, true]"
	receiver_flags=(--timeout 20 --no-relay)
	start_receivers h1
	finish_sender
	finish_receivers file "${hosts[@]}"
	assert_eq "$(copies h1)" 0 "copies from the host that declined"
	assert_le "$(busiest .odata)" 105 "the most data on a link, in hundredths"
}

test_a_stripe_enters_and_leaves_each_rack_once() {
	sed -E '/^link/s/ (rate|queue)=[^ ]+//g; /^link/s/$/ loss=0/' "$root/scripts/topologies/racks.topo" | lab_up
	receiver_flags+=(--node "$(lab addr src)")
	random_file file 4M
	start_receivers h{1..12}
	send file --min-receivers 12 --rate 30mbit
	finish_receivers file h{1..12}
	assert_le "$(busiest '.odata + .rdata')" 105 "the most data on a link or an uplink, in hundredths"
}

test_a_node_with_a_port_for_each_keeps_the_direct_copy_and_merges() {
	source_link=loss=0
	star 8 loss=0 | lab_up
	random_file file 6M
	start_receivers h{1..8}
	send file --min-receivers 8 --rate 40mbit
	finish_receivers file h{1..8}
	assert_eq "$(link_stat h1 r1 '.types.odata // 0')" 0 "data from a receiver"
	assert_le "$(link_stat r1 src .types.summary)" $((2 * $(link_stat h1 r1 .types.summary))) "summaries for eight"
	assert_le "$(link_stat r1 src .types.report)" 64 "reports"
}

test_status_tree_and_bpftool_show_the_stripes() {
	local tree

	flat all-nodes 4 loss=0
	start_stream "${hosts[@]}"
	flows h4
	tree=$(lab exec h1 nearcast tree g --node 127.0.0.1 --json)
	assert_eq "$(jq -c '[.tree.children[].children[].stripe_parents[] | select(. == null)] | length' <<<"$tree")" \
		2 "stripes that the root feeds"
	assert_contains "$(lab exec h1 nearcast tree g --node 127.0.0.1)" ", stripe 1 from 10.0."
	for host in "${hosts[@]}"; do
		assert_eq "$(bpftool -j map dump pinned "$(lab maps "$host")/stripe_parents" |
			jq -c '[.[].formatted] | sort_by(.key.stripe) | map(.value.address)')" \
			"$(status "$host" '[.groups[].stripe_parents[] | select(.)]')" "$host's parents"
	done
	assert_eq "$(bpftool -j map dump pinned "$(lab maps src)/child_stripes" |
		jq -c '[.[].formatted | select(.key.child >= 65536).value.withheld] | sort')" '[1,2]' "the root's copies"
	assert_eq "$(status src '[.interfaces[].transmit_drops | type] | unique')" '["number"]' "each port's drops"
	end_stream "${hosts[@]}"
}

# Whether a ring is emptied between two bursts is up to the scheduler, so this measures the bursts.
# The packets of one share a stamp. At this rate they would be dozens, were it not for the ring.
test_bursts_fit_the_ring_when_one_port_must_make_many_copies() {
	local i burst_bytes

	printf '%s\n' "host src" "node r1 lan_receivers=0" "host h1" "link src r1" "link r1 h1" | lab_up
	random_file file 4M
	for i in {1..32}; do
		lab exec h1 nearcast recv g -o "out/$i" --no-relay --json "${receiver_flags[@]}" >"$i.json" 2>"$i.err" &
		receiver_pid[$i]=$!
	done
	# After UDP's 8 bytes, a header has its type at byte 2 (1 is ODATA, 2 RDATA) and its stamp at 44.
	lab exec src nft -f - <<-END
		table inet test {
			set stamps { typeof @th,416,32; flags dynamic; size 65535; counter; }
			chain output {
				type filter hook output priority 0
				udp dport 7390 @th,80,8 { 1, 2 } add @stamps { @th,416,32 }
			}
		}
	END
	send file --min-receivers 32 --rate 1gbit
	finish_receivers file {1..32}
	burst_bytes=$(lab exec src nft -j list set inet test stamps | jq '[.. | .counter?.bytes?] | max')
	assert_eq $((32 * ((burst_bytes + 1499) / 1500))) 192 "copies of the largest burst, for a ring of 256"
}

run_tests "$@"
