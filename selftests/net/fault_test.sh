#!/bin/bash
# Every fault ends with verified data, or with a message that names the cause. Logs stay short.
# shellcheck source=selftests/net/content.sh
source "$(dirname "$0")/content.sh"

impaired=('src r1' 'r1 r2' 'r2 h1')

# chain [LINK_SETTINGS [FLAG...]]: src and h0 on r1, and h1 beyond r2.
chain() {
	lab_up "${@:2}" <<-END
		node r1
		node r2
		host src
		host h0
		host h1
		link src r1 loss=0
		link r1 h0 loss=0
		link r1 r2 ${1:-loss=0}
		link r2 h1 loss=0
	END
	await_registration r1 r2
}

assert_short_logs() {
	local log

	lab log r1 >r1.err
	lab log r2 >r2.err
	for log in *.err; do
		assert_le "$(wc -l <"$log")" 40 "lines in $log"
	done
}

# ends_rightly HOST PATH TEXT: with a true copy, or with none and TEXT in its messages.
ends_rightly() {
	if wait "${receiver_pid[$1]}"; then
		assert_same "$2" "out/$1/$2"
	else
		assert_contains "$(<"$1.err")" "$3" "$1's messages"
		[[ ! -e out/$1/$2 ]] || fail "a partial file has the final name"
	fi
}

sender_fails() {
	assert_exit "$sender_pid" 1
	assert_contains "$(<src.err)" "$1" "the sender's messages"
}

await_traffic() {
	wait_until 20 link_stat_is "${@:1:2}" ".bytes > ${3:-200000}"
}

# start_slow_send [FLAG...]: returns in the middle of a transfer to h0 and h1.
start_slow_send() {
	random_file file 8M
	start_receivers h0 h1
	start_sender file --min-receivers 2 --rate 40mbit "$@"
	await_traffic r2 h1
}

# Returns in the middle of a get by h1, which stays slow until `lab link r1 r2 rate=0`.
start_slow_get() {
	chain rate=4mbit
	whole_blocks_file file 6M
	publish file n src
	start_get h1
	await_traffic r1 r2
}

# survives COUNTER SETTING...: a send and a get, with those on each link that is to be impaired.
survives() {
	local link

	chain
	random_file file "${size:-1M}"
	for link in "${impaired[@]}"; do
		lab link "${link% *}" "${link#* }" "${@:2}"
	done
	deliver file h0 h1
	link=$(link_stat r1 r2 ".$1")
	assert_ge "$link" 5 "$1 in the send"
	publish file n src
	fetch file h1
	assert_ge "$(link_stat r1 r2 ".$1")" $((link + 5)) "$1 after the get"
	assert_short_logs
}

test_30_percent_loss() {
	impaired=('r1 r2')
	size=2M survives dropped_loss loss=30%
}

test_bursts_of_loss() {
	survives loss_bursts loss=10% burst=10
}

test_reordering() {
	survives reordered reorder=25%
}

test_duplicates() {
	survives duplicated duplicate=50%
}

test_corruption_with_a_valid_checksum() {
	survives corrupted corrupt=5%
}

test_all_faults_of_a_link_at_once() {
	survives corrupted loss=5% burst=4 reorder=10% duplicate=10% corrupt=2% delay=1ms
}

# edit_cache NODE FILTER: passes a stored packet through jq, as an array of bytes. It is one of the
# third chunk, where the file begins: the listing and the table of blocks have one each.
edit_cache() {
	local map
	local -a value

	map=$(lab maps "$1")/chunk_store
	read -ra value < <(bpftool -j map lookup pinned "$map" key 134 0 0 0 |
		jq -r ".value | $2 | join(\" \")")
	bpftool map update pinned "$map" key 134 0 0 0 value "${value[@]}"
}

# survives_in_cache FILTER: h1 can get the file only as repairs, and only once the cache is damaged.
survives_in_cache() {
	chain '' --set keep_multicast=none --set admission=lce
	random_file file 200K
	lab link r2 h1 drop=odata count=all
	lab link h1 r2 drop=nack count=all
	start_receivers h1
	start_sender file --min-receivers 1 --rate 40mbit
	wait_until 20 counter_reaches r2 packets_cached 147
	edit_cache r1 "$1"
	edit_cache r2 "$1"
	lab link h1 r2 drop=none
	finish_sender
	finish_receivers file h1
	assert_ge "$(result h1 '.repairs_by_depth[2]')" 100 "repairs from r2's cache"
	assert_ge "$(link_stat src r1 .types.rdata)" 1 "repairs from the sender"
	assert_short_logs
}

test_corruption_in_the_caches_that_keeps_the_checksum() {
	survives_in_cache '.[:200] + .[208:216] + .[200:208] + .[216:]'
}

test_corruption_in_the_caches_that_breaks_the_checksum() {
	survives_in_cache '.[:200] + .[208:216] + .[208:]'
}

test_a_restarted_sender_never_mixes_with_its_first_attempt() {
	chain
	start_slow_send
	kill -KILL "$sender_pid"
	random_file file 1M
	start_sender file --min-receivers 2
	receiver_fails h0 "another has taken its place"
	receiver_fails h1 "another has taken its place"
	start_receivers h0 h1
	finish_sender
	finish_receivers file h0 h1
	assert_eq "$(ls -A out/h1)" file
	assert_short_logs
}

# Sets $publisher_pid, and returns in the middle of the upload.
start_slow_publish() {
	chain
	random_file file 6M
	lab link src r1 rate=4mbit
	lab exec src nearcast publish n file --timeout 20 2>src.err &
	publisher_pid=$!
	await_traffic src r1
}

test_a_publisher_that_dies_publishes_nothing_and_can_start_again() {
	start_slow_publish
	kill -KILL "$publisher_pid"
	lab link src r1 rate=0
	start_get h1
	receiver_fails h1 "unknown name 'n'"
	publish file n src
	fetch file h1
	assert_short_logs
}

# overwrite FILE: changes its last block, but not its size or its time.
overwrite() {
	touch -r "$1" stamp
	printf changed | dd of="$1" bs=1 seek=$(($(stat -c %s "$1") - 100)) conv=notrunc status=none
	touch -r stamp "$1"
}

test_a_file_that_changes_while_it_is_published_is_published_as_it_was_or_not_at_all() {
	start_slow_publish
	mkdir before
	cp file before/
	overwrite file
	lab link src r1 rate=0
	if wait "$publisher_pid"; then
		fetch before/file h1
	else
		assert_contains "$(<src.err)" changed
		start_get h1
		receiver_fails h1 "unknown name 'n'"
	fi
}

# The file is longer than what the sender reads ahead.
test_a_file_that_is_overwritten_or_cut_short_is_an_error() {
	local change

	chain
	for change in overwrite 'truncate -s 1M'; do
		random_file file 100M
		lab link src r1 rate=4mbit
		start_receivers h1
		start_sender file --min-receivers 1
		await_traffic r2 h1 "$(link_stat r2 h1 '.bytes + 100000')"
		$change file
		lab link src r1 rate=0
		sender_fails changed
		receiver_fails h1 changed
		assert_eq "$(ls -A out/h1)" ''
	done
}

test_a_paused_receiver_catches_up() {
	chain
	start_slow_send
	kill -STOP "${receiver_pid[h1]}"
	finish_receivers file h0
	kill -CONT "${receiver_pid[h1]}"
	finish_receivers file h1
	finish_sender
	assert_short_logs
}

test_a_receiver_that_is_paused_for_too_long_is_given_up() {
	chain
	receiver_flags=(--timeout 2)
	start_slow_send --timeout 2
	kill -STOP "${receiver_pid[h1]}"
	sender_fails "$(lab addr h1) ($(hostname)): FAILED"
	kill -CONT "${receiver_pid[h1]}"
	finish_receivers file h0
	ends_rightly h1 file "the sender"
	assert_short_logs
}

test_a_paused_get_goes_on() {
	start_slow_get
	kill -STOP "${receiver_pid[h1]}"
	lab link r1 r2 rate=0
	await_traffic r1 r2 $((4 << 20)) # the two blocks that it has asked for
	kill -CONT "${receiver_pid[h1]}"
	finish_receivers file h1
	assert_short_logs
}

test_an_outage_longer_than_the_caches_hold_is_made_good() {
	chain '' --set cache_chunks=4 --set keep_multicast=none
	start_slow_send
	lab link r1 r2 down
	finish_receivers file h0
	lab link r1 r2 up
	finish_receivers file h1
	finish_sender
	assert_ge "$(result h1 '.repairs_by_depth[0]')" 500 "repairs from the sender"
	assert_short_logs
}

test_an_outage_longer_than_a_streams_window_is_an_error() {
	chain
	receiver_flags=(--timeout 4)
	mkfifo feed
	random_file stdin 80M
	start_receivers h0 h1
	lab exec src nearcast send g - --min-receivers 2 --timeout 2 <feed 2>src.err &
	sender_pid=$!
	exec 3>feed
	head -c 1M stdin >&3
	await_traffic r2 h1
	lab link r1 r2 loss=100%
	tail -c 79M stdin >&3
	lab link r1 r2 loss=0
	exec 3>&-
	finish_receivers stdin h0
	sender_fails "1 of 2 receivers failed"
	assert_exit "${receiver_pid[h1]}" 1
	grep -E "stream's window|the sender is gone or cut off" h1.err
	[[ ! -e out/h1/stdin ]] || fail "a partial stream has the final name"
	assert_short_logs
}

test_a_get_outlasts_an_outage() {
	start_slow_get
	lab link r1 r2 loss=100% rate=0
	wait_until 20 link_stat_is r2 r1 '.dropped_loss >= 20'
	lab link r1 r2 loss=0
	finish_receivers file h1
	assert_short_logs
}

test_feedback_that_is_dropped_for_a_time_costs_nothing() {
	chain loss=1%
	start_slow_send
	lab link r2 r1 loss=100% --one-way
	finish_receivers file h0
	lab link r2 r1 loss=0 --one-way
	finish_receivers file h1
	finish_sender
	assert_short_logs
}

test_feedback_that_never_comes_fails_both_ends() {
	chain
	receiver_flags=(--timeout 2)
	start_slow_send --timeout 2
	lab link h1 r2 loss=100% --one-way
	lab link r2 h1 drop=odata count=10
	finish_receivers file h0
	sender_fails "$(lab addr h1) ($(hostname)): FAILED"
	assert_exit "${receiver_pid[h1]}" 1
	grep -E "no repairs come|given up on this receiver" h1.err
	assert_short_logs
}

test_a_get_whose_requests_are_dropped_says_so() {
	receiver_flags=(--timeout 3)
	start_slow_get
	lab link r2 r1 loss=100% --one-way
	receiver_fails h1 "no progress for 3 s"
	[[ ! -e out/h1/file ]] || fail "a partial file has the final name"
	assert_short_logs
}

# on_small_disk ARGUMENT...: runs nearcast on h1, and lists what it leaves. Only it sees the mount.
on_small_disk() {
	mkdir -p small
	# shellcheck disable=SC2016
	lab exec h1 sh -c 'mount -t tmpfs -o size=1M tmpfs small && nearcast "$@" -o small
		status=$?; ls -A small >left; exit $status' - "$@" --timeout 20 2>h1.err &
	receiver_pid[h1]=$!
}

test_a_full_disk_is_named_and_left_empty() {
	chain
	random_file file 3M
	start_receivers h0
	on_small_disk recv g
	start_sender file --min-receivers 2
	sender_fails "No space left"
	receiver_fails h1 "No space left"
	assert_eq "$(<left)" '' "what recv left"
	finish_receivers file h0

	publish file n src
	on_small_disk get n
	receiver_fails h1 "No space left"
	assert_eq "$(<left)" '' "what get left"
	assert_status 1 lab exec h1 sh -c 'nearcast get n -o - >/dev/full'
	assert_contains "$output" "No space left"
	assert_short_logs
}

run_tests "$@"
