#!/bin/bash
# A receiver that starts again keeps what it has, and never trusts it unverified.
# shellcheck source=selftests/net/transfers.sh disable=SC2119
source "$(dirname "$0")/transfers.sh"

total_mib=32
kept_mib=16

# A block more than that, as the last one may be only partly written.
has_written_half() {
	(($(du -sk "out/$1" 2>/dev/null | cut -f 1) + 0 >= (kept_mib + 2) * 1024))
}

# interrupt SIGNAL PATH HOST...: stops h1 once it has written half of PATH.
interrupt() {
	star $(($# - 2)) | lab_up
	start_receivers "${@:3}"
	start_sender "$2" --min-receivers $(($# - 2)) --rate 200mbit
	wait_until 20 has_written_half h1
	kill "-$1" "${receiver_pid[h1]}"
	wait "${receiver_pid[h1]}" && fail "h1 finished before it was stopped"
	[[ ! -e out/h1/file ]] || fail "a partial file has the final name"
}

kill_halfway() {
	random_file file "${total_mib}M"
	interrupt KILL file h1
}

# finish_again PATH MIB: h1 ends well, without being sent that much again.
finish_again() {
	start_receivers h1
	finish_receivers "$1" h1
	assert_eq "$(ls -A out/h1)" "$1" "the folder"
	assert_le "$(result h1 '.data_packets + .repair_packets - .duplicate_packets')" \
		$(((total_mib + 1 - $2) * 1024 * 1024 / 1350)) "packets received"
}

test_whole_files_and_hidden_ones_are_both_kept() {
	local inode

	mkdir -p tree/small
	random_file all 12M
	split -b 40K all tree/small/
	random_file tree/tail 20M
	interrupt KILL tree h1
	inode=$(stat -c %i out/h1/tree/small/aa)
	finish_again tree "$((kept_mib - 2))"
	finish_sender
	assert_eq "$(stat -c %i out/h1/tree/small/aa)" "$inode" "a whole file's inode"
}

test_a_cancelled_receiver_comes_back_while_others_go_on() {
	random_file file "${total_mib}M"
	interrupt TERM file h1 h2
	kill -STOP "${receiver_pid[h2]}" # so that the transfer outlasts the restart
	finish_again file "$kept_mib"
	kill -CONT "${receiver_pid[h2]}"
	finish_receivers file h2
	wait "$sender_pid" || true # it was told of a failure
	assert_eq "$(result src '[.receivers[] | select(.ok)] | length')" 2
}

test_nothing_is_kept_of_a_transfer_that_ends_with_the_cancel() {
	random_file file "${total_mib}M"
	interrupt TERM file h1
	assert_exit "$sender_pid" 1
	assert_eq "$(ls -A out/h1)" ""
}

test_a_tampered_hidden_file_costs_one_block() {
	kill_halfway
	echo tampered | dd of="$(echo out/h1/.nc-*-*)" bs=1M seek=3 conv=notrunc status=none
	finish_again file $((kept_mib - 2))
	finish_sender
}

test_a_torn_journal_costs_nothing() {
	kill_halfway
	head -c 73 /dev/urandom >>"$(echo out/h1/.nc-*.journal)"
	finish_again file "$kept_mib"
	finish_sender
}

test_another_transfer_clears_away_the_last() {
	kill_halfway
	kill -TERM "$sender_pid"
	assert_exit "$sender_pid" 1
	random_file other 1M
	deliver other h1
	assert_eq "$(ls -A out/h1)" other
}

test_a_killed_receiver_resumes_as_the_same_one_in_a_shared_folder() {
	local other_pid

	kill_halfway
	random_file other 1M
	lab exec h1 nearcast recv other -o out/h1 --timeout 20 &
	other_pid=$!
	lab exec src nearcast send other other --min-receivers 1 --timeout 20
	assert_exit "$other_pid" 0
	assert_same other out/h1/other
	rm out/h1/other
	finish_again file "$kept_mib"
	finish_sender
	assert_eq "$(result src '[.receivers[].ok]')" '[true]'
}

run_tests "$@"
