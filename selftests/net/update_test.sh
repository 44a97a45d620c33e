#!/bin/bash
# An update costs about what has changed, pushed or fetched, and each host gets only what it lacks.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"
# shellcheck source=selftests/net/relays.sh
source "$(dirname "$0")/relays.sh"
# shellcheck source=selftests/net/versions.sh
source "$(dirname "$0")/versions.sh"

mib=$((1 << 20))

# got_what_it_lacks HOST FROM: by the bytes on its link, with their headers.
got_what_it_lacks() {
	local lacked

	lacked=$(result "$1" '.bytes - .reused_bytes')
	assert_le "$(link_stat "$2" "$1" .bytes)" $((lacked * 12 / 10 + 100000)) "bytes to $1, which lacked $lacked"
}

test_a_small_edit_costs_under_3_percent_by_send_and_by_get() {
	local most=$((256 * mib * 3 / 100)) before

	printf '%s\n' "node r1" "host "{src,pub,h1,h2} "link r1 "{src,pub,h1,h2}" loss=0" | content_lab r1
	fixed_file old 256 1
	has h1 old
	has h2 old
	edit_a_little old
	deliver file h1
	assert_le "$(link_stat src r1 .bytes)" "$most" "bytes on the sender's link"
	assert_le "$(link_stat r1 h1 .bytes)" "$most" "bytes on the receiver's link"

	publish old earlier
	before=$(link_stat pub r1 .bytes)
	publish file
	assert_le $(($(link_stat pub r1 .bytes) - before)) "$most" "bytes on the publisher's link"
	start_get h2
	finish_receivers file h2
	assert_le "$(link_stat r1 h2 .bytes)" "$most" "bytes on the getter's link"
	assert_eq "$(for host in src h1 pub h2; do result "$host" .root; done | uniq)" \
		"$(lab exec h2 nearcast ls --json | jq '.names[] | select(.name == "n").root')" "the roots"
}

# each_got_what_it_lacks FROM
each_got_what_it_lacks() {
	local i

	for i in 1 2 3; do
		assert_between "$(result "h$i" '.bytes - .reused_bytes')" $(((4 - i) * 6 * mib)) \
			$(((4 - i) * 10 * mib)) "bytes that h$i lacked"
		got_what_it_lacks "h$i" "$1"
	done
	assert_eq "$(result src '[.receivers[] | select(.caught_up)] | length')" 0 "hosts that were called slow"
}

test_hosts_at_three_versions_each_get_what_they_lack() {
	star 3 loss=1% | lab_up
	three_versions
	deliver file h1 h2 h3
	each_got_what_it_lacks r1
}

test_the_same_on_a_switch_with_no_node() {
	flat no-node 3 loss=0
	three_versions
	deliver file h1 h2 h3
	each_got_what_it_lacks lan
}

test_a_block_stays_out_of_a_branch_that_has_it() {
	printf '%s\n' "node "r{1,2,3} "host "{src,h1,h2,h3} "link "{"src r1","r1 r2","r1 r3"}" loss=0" \
		"link r2 h1" "link r2 h2" "link r3 h3" | lab_up
	fixed_file file 24 1
	has h3 file
	deliver file h1 h2 h3
	assert_eq "$(result h3 '.reused_bytes == .bytes')" true "h3 had it all"
	assert_le "$(link_stat r1 r3 .bytes)" $((mib / 2)) "bytes into its branch"
}

test_what_many_on_a_switch_lack_is_sent_once() {
	local host

	flat no-node 8 'rate=100mbit queue=200'
	fixed_file file 32 1
	for host in "${hosts[@]}"; do
		has "$host" file
	done
	overwrite file 10 8 2
	deliver file "${hosts[@]}"
	assert_le "$(link_stat src lan .bytes)" $(($(result h1 '.bytes - .reused_bytes') * 13 / 10)) "bytes on the sender's link"
}

# strace holds h1 at its first reading of the older file, until h2 has finished.
test_a_host_with_nothing_waits_for_no_scan() {
	local tracer

	star 2 | lab_up
	fixed_file file 16 1
	has h1 file
	start_receivers h1
	wait_until 5 status_is r1 '[.groups[].children[]] | length == 1'
	strace -f -o trace -p "${receiver_pid[h1]}" -e trace=pread64 -P out/h1/file \
		-e inject=pread64:delay_enter=600s 2>tracer.err &
	tracer=$!
	wait_until 5 grep -q attached tracer.err
	start_receivers h2
	start_sender file --min-receivers 2
	finish_receivers file h2
	assert_contains "$(cat trace)" pread64
	[[ ! -s h1.json ]] || fail "h1 was not held up"
	kill "$tracer"
	finish_sender
	finish_receivers file h1
	assert_eq "$(result h1 '.reused_bytes == .bytes')" true "h1 had it all"
}

test_a_tree_is_updated_and_damage_is_not_reused() {
	local i inode

	star 1 loss=1% | lab_up
	mkdir -p tree/small
	for i in {100..399}; do
		random_file "tree/small/$i" 20K
	done
	random_file tree/same 5M
	random_file tree/damaged 9M
	deliver tree h1
	inode=$(stat -c %i out/h1/tree/same)
	echo more >>tree/small/200
	echo new >tree/small/300a
	printf 'not these bytes' | dd of=out/h1/tree/damaged bs=1M seek=4 conv=notrunc status=none
	touch -r tree/damaged out/h1/tree/damaged
	deliver tree h1
	assert_between "$(result h1 '.bytes - .reused_bytes')" 20000 $((10 * mib)) "bytes that were not reused"
	assert_eq "$(stat -c %i out/h1/tree/same)" "$inode" "the unchanged file's inode"
	deliver tree h1
	assert_eq "$(result h1 '.reused_bytes == .bytes')" true "nothing has changed"
	assert_le "$(result src '.data_packets + .repair_packets')" 100 "packets sent for no change"
}

test_a_push_can_publish_too() {
	star 2 loss=0 | content_lab r1
	random_file file 24M
	start_receivers h1
	send file --min-receivers 1 --publish n --rate 200mbit
	finish_receivers file h1
	assert_le "$(result src .moved_bytes)" $((12 * mib)) "bytes that the node had not kept"
	fetch file h2
	assert_eq "$(result h2 .root)" "$(result src .root)" "the root"
	assert_status 2 lab exec src nearcast send g - --publish n
	assert_contains "$output" "a stream cannot be published"
	assert_status 2 lab exec src nearcast send g file --publish ''
	assert_status 1 lab exec src env -u NEARCAST_NODE nearcast send g file --publish n
	assert_contains "$output" "publishing needs a node"
}

test_both_ends_of_a_stream_have_one_root() {
	star 1 | lab_up
	random_file stdin 3M
	start_receivers h1
	send - --min-receivers 1 <stdin
	finish_receivers stdin h1
	assert_eq "$(result h1 '.root | length')" 64 "digits of the root"
	assert_eq "$(result h1 .root)" "$(result src .root)" "the root"
}

run_tests "$@"
