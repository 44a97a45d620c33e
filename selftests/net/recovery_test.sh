#!/bin/bash
# Losses of every kind are repaired, from the right place and to the right receivers.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

test_a_clean_receiver_gets_none_of_its_siblings_repairs() {
	local cache

	random_file file 10M
	for cache in 64MiB 0; do
		star 3 loss=0% "cache=$cache" | lab_up
		lab link r1 h1 loss=5%
		lab link r1 h2 loss=5%
		start_receivers h1 h2 h3
		send file --min-receivers 3 --rate 100mbit
		finish_receivers file h1 h2 h3
		assert_ge "$(link_stat r1 h1 .types.rdata)" 250 "repairs to h1 with cache=$cache"
		assert_eq "$(link_stat r1 h3 .types.rdata)" 0 "repairs to h3 with cache=$cache"
		lab down
		rm -r out
	done
}

# The hold-off before a retry goes upstream follows the RTT, so the delay outlasts any hiccup.
lose_one_packet_above_20_receivers() {
	local host

	source_link=delay=20ms star 20 '' "$1" | lab_up
	lab link src r1 drop=odata skip=100 count=1
	random_file file 1M
	start_receivers h{1..20}
	send file --min-receivers 20 --rate 20mbit
	finish_receivers file h{1..20}
	assert_eq "$(link_stat r1 src .types.nack)" 1 "NACKs that left the node"
	assert_eq "$(link_stat src r1 .types.rdata)" 1 "repairs from the sender"
	for host in h{1..20}; do
		assert_eq "$(result "$host" .lost_packets)" 1 "$host's losses"
	done
}

test_one_loss_above_20_receivers_sends_one_nack_up() {
	lose_one_packet_above_20_receivers ''
}

test_t_agg_sends_one_nack_up_too() {
	lose_one_packet_above_20_receivers 't_agg=25ms ask_gaps=no'
	assert_eq "$(status r1 '[.counters.nack_held, .counters.nacks_sent]')" '[1,1]'
}

test_t_agg_merges_different_losses_into_one_nack() {
	source_link=loss=0% star 2 loss=0% 'cache=0 t_agg=80ms' | lab_up
	lab link r1 h1 drop=odata skip=3 count=1
	lab link r1 h2 drop=odata skip=6 count=2
	random_file file 50K
	deliver file h1 h2
	assert_eq "$(link_stat r1 src .types.nack)" 1 "NACKs that left the node"
	assert_eq "$(link_stat r1 h1 .types.rdata) $(link_stat r1 h2 .types.rdata)" "1 2" "repairs"
}

# survives A B RULE...: a small file arrives although the rules have dropped something.
survives() {
	local -a rule

	source_link=loss=0% star 1 loss=0% "${node_settings-}" | lab_up
	for rule; do
		read -ra rule <<<"$rule"
		lab link "${rule[@]}"
	done
	random_file file 100K
	deliver file h1
	for rule; do
		read -ra rule <<<"$rule"
		assert_ge "$(link_stat "${rule[@]:0:2}" .dropped_rule)" 1 "drops by ${rule[*]}"
	done
}

test_lost_announcements() {
	survives 'src r1 drop=announce count=12'
}

test_a_lost_listing() {
	survives 'src r1 drop=odata count=1'
}

test_a_lost_tail_and_the_announcements_after_it() {
	survives 'src r1 drop=odata skip=70 count=all' 'r1 h1 drop=announce skip=3 count=5'
}

test_all_data_lost() {
	survives 'r1 h1 drop=odata count=all'
}

test_lost_nacks() {
	node_settings=cache=0 survives 'r1 h1 drop=odata skip=5 count=3' 'h1 r1 drop=nack count=2' \
		'r1 src drop=nack count=2'
}

test_lost_repairs() {
	survives 'src r1 drop=odata skip=5 count=1' 'src r1 drop=rdata count=2' \
		'r1 h1 drop=rdata count=2'
}

test_lost_joins_and_reports() {
	survives 'h1 r1 drop=join count=3' 'r1 h1 drop=join_ack count=3' \
		'r1 src drop=challenge count=2' 'h1 r1 drop=report count=5'
}

test_heavy_loss_on_every_link() {
	lab_up <<-END
		host src
		node r1
		node r2
		host h1
		host h2
		link src r1 loss=15%
		link r1 r2 loss=15%
		link r2 h1 loss=15%
		link r2 h2 loss=15%
	END
	random_file file 3M
	deliver file h1 h2
}

run_tests "$@"
