#!/bin/bash
# Live feeds: joining one late, and going on without a consumer that has stalled.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

# consume HOST FLAG...: to HOST.out, which may be a FIFO.
consume() {
	lab exec "$1" nearcast recv g -o - --name "$1" --timeout 60 "${@:2}" >"$1.out" 2>"$1.err" 3>&- 4>&- &
	receiver_pid[$1]=$!
}

# start_feed FLAG...: what is written to descriptor 3 is sent.
start_feed() {
	mkfifo feed
	lab exec src nearcast send g - --json --timeout 60 "$@" <feed >src.json 2>src.err 4>&- &
	sender_pid=$!
	exec 3>feed
}

has_bytes() {
	(($(stat -c %s "$1") >= $2))
}

# Sends a line, and says whether HOST has had any.
tick_reaches() {
	echo "tick $((++ticks))" | tee -a sent >&3
	[[ -s $1.out ]]
}

test_a_feed_of_any_age_can_be_joined_from_now() {
	local ticks=0

	lab_up < <(star 4)
	consume h1
	start_feed --min-receivers 1
	random_file sent 80M
	cat sent >&3
	wait_until 60 has_bytes h1.out $((80 << 20))
	assert_status 1 lab exec h2 nearcast recv g -o - --name h2
	assert_contains "$output" "--from-now joins it"

	consume h3 --from-now
	wait_until 20 tick_reaches h3
	head -c 3M /dev/urandom | tee -a sent >&3
	wait_until 20 has_bytes h1.out "$(stat -c %s sent)"

	# One that comes after the end, while the sender waits for another, has nothing to take.
	kill -STOP "${receiver_pid[h3]}"
	exec 3>&-
	assert_exit "${receiver_pid[h1]}" 0
	consume h4 --from-now
	assert_exit "${receiver_pid[h4]}" 0
	assert_eq "$(stat -c %s h4.out)" 0
	kill -CONT "${receiver_pid[h3]}"
	assert_exit "${receiver_pid[h3]}" 0
	assert_exit "$sender_pid" 1
	assert_eq "$(result src '[.receivers[] | select(.ok).host] | sort')" '["h1","h3","h4"]'
	assert_same sent h1.out
	assert_eq "$(head -c 5 h3.out)" 'tick ' "the start of what h3 got"
	assert_between "$(stat -c %s h3.out)" $((3 << 20)) $((4 << 20))
	tail -c "$(stat -c %s h3.out)" sent | cmp - h3.out
}

# The only consumer that reads is in the minority, so no trial at the median's pace can free it.
test_with_no_wait_stalled_consumers_hold_nobody_up_and_never_get_a_gap() {
	local line

	lab_up < <(star 3)
	mkfifo h2.out h3.out
	exec 4<>h2.out 5<>h3.out
	consume h1
	consume h2
	consume h3
	start_feed --min-receivers 3 --no-wait
	head -c 2M /dev/urandom | tee sent >&3
	for line in {1..100}; do
		echo "$line" | tee -a sent >&3
		sleep 0.003
	done
	wait_until 20 has_bytes h1.out "$(stat -c %s sent)"
	assert_eq "$(cat src.err h2.err h3.err | grep -c 'giv.* up' || :)" 0 "consumers that were dropped to get so far"

	# One reads on in time, and has lost nothing. The other's place leaves the sender's memory.
	touch h2.got
	cat <&4 >h2.got 3>&- &
	wait_until 20 has_bytes h2.got "$(stat -c %s sent)"
	for line in {1..10}; do
		head -c 8M /dev/urandom | tee -a sent >&3
		wait_until 20 has_bytes h2.got "$(stat -c %s sent)"
	done
	receiver_fails h3 "with --no-wait, a sender waits for no consumer"
	exec 3>&-
	assert_exit "$sender_pid" 1
	assert_eq "$(result src '[.receivers[] | [.host, .ok]] | sort')" '[["h1",true],["h2",true],["h3",false]]'
	assert_same sent h1.out
	assert_same sent h2.got
	dd iflag=nonblock bs=4M count=1 status=none <&5 >h3.got
	assert_ge "$(stat -c %s h3.got)" 1
	head -c "$(stat -c %s h3.got)" sent | cmp - h3.got
}

run_tests "$@"
