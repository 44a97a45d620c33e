#!/bin/bash
# Slow work is progress, and what really holds a transfer up is named, with its cure.
# shellcheck source=selftests/net/storage.sh
source "$(dirname "$0")/storage.sh"

# small_files COUNT BYTES
small_files() {
	mkdir tree
	head -c $(($1 * $2)) /dev/urandom | split -b "$2" -a 4 - tree/
}

# In each of these cases, the work takes at least 3 s, which is longer than the timeout.

making_empty_files() {
	mkdir tree
	touch tree/{1..300}
	tamper target_wrapper openat delay_enter=10ms
	by_send 0 tree out
	assert_same tree out/tree
}

flushing() {
	random_file file 1M
	receiver_flags=(--timeout 20)
	tamper target_wrapper fdatasync delay_enter=3s
	by_send 0 file out
	assert_same file out/file
}

read_slowly() {
	for _ in {1..30}; do
		dd bs=32K count=1 iflag=fullblock status=none
		sleep 0.1
	done
	cat
}

# The pipe takes half of the file at once.
feeding_a_reader() {
	random_file file 2M
	by_send 0 file - | read_slowly >copy
	assert_same file copy
}

# The tiny files make one block, which the publisher reads to hash it and then for the node.
reading_to_publish() {
	small_files 60 1
	tamper source_wrapper pread64 delay_enter=50ms
	by_get 0 tree out
	assert_same tree out/tree
}

# The small files make one segment, which nobody has in memory by the time that h2 asks for it.
# Only the sender's second reading of them is slow. Meanwhile h1's flush keeps the transfer open.
reading_for_a_late_receiver() {
	local pid

	small_files 200 1
	random_file tree/last 8M
	tamper source_wrapper openat delay_enter=20ms:when=202+
	tamper target_wrapper syncfs delay_enter=5s:when=1
	receiver_flags=(--timeout 20)
	by_send 0 tree out &
	pid=$!
	wait_until 20 test -e out/tree/last
	lab exec h2 nearcast recv "$subject" -o late --timeout 2 --no-sync 2>h2.err ||
		fail "the late receiver failed: $(<h2.err)"
	assert_same tree late/tree
	wait "$pid"
}

# The cases mostly sleep, so they run side by side.
test_slow_work_is_progress() {
	local pid pids=() failed=0

	star 2 '' 'keep_multicast=none cache_chunks=4' | lab_up
	await_registration r1
	source_flags=(--timeout 2)
	for subject in making_empty_files flushing feeding_a_reader reading_to_publish \
		reading_for_a_late_receiver; do
		mkdir $subject
		(
			cd $subject
			$subject
		) &
		pids+=($!)
	done
	for pid in "${pids[@]}"; do
		wait "$pid" || ((++failed))
	done
	assert_eq $failed 0 "cases that failed"
}

test_a_reader_that_blocks_a_stream_is_named_at_both_ends() {
	one_target
	mkfifo pipe
	exec 3<>pipe
	random_file stream 2M
	source_flags=(--timeout 2)
	by_send 1 - - <stream >pipe
	says_once src "FAILED: it made no progress for 2 s: its output is blocked, as by a program that has stopped reading; give the sender a longer --timeout"
	says_once h1 "its output is blocked, as by a program that has stopped reading; a sender waits for as long as its --timeout"
}

test_a_second_sender_on_one_port_is_told_of_another() {
	lab_up <<-END
		host src
		host h1
		link src h1
	END
	echo text >file
	lab exec src nearcast send first file 2>first.err &
	wait_until 10 grep -q "receivers join this host" first.err
	exits 1 src at_source send g file
	says_once src "a sender of another group has UDP port 7390 on this host; give this sender another with --port"
	source_flags=(--port 7391)
	receiver_flags+=(--node "$(lab addr src):7391")
	by_send 0 file out
}

# rmem_max is the whole machine's, so the receiver is denied its buffer in another way.
test_an_overflowing_socket_buffer_is_named() {
	one_target
	random_file file 2M
	source_flags=(--rate 2gbit)
	tamper target_wrapper setsockopt,recvmmsg delay_enter=5ms
	target_wrapper+=(-e inject=setsockopt:retval=0)
	by_send 0 file out
	says_once h1 "overflows; raise its limit with \`sysctl -w net.core.rmem_max=4194304\`"
}

test_a_wait_is_told_without_a_terminal() {
	one_target
	echo text >file
	lab exec h1 nearcast recv other -o out 2>other.err &
	lab exec h1 nearcast recv other -o out --quiet 2>quiet.err &
	start_receivers h1
	lab exec src nearcast send g file --min-receivers 2 2>src.err &
	wait_until 10 grep -qF "waiting for a sender to start 'other'; --timeout limits the wait" other.err
	wait_until 10 grep -qF "waiting for receivers of 'g': 1 of 2 so far; --max-wait limits the wait" src.err
	lab exec h1 nearcast recv g -o second
	says_once other waiting
	assert_eq "$(<quiet.err)" '' "messages with --quiet"
}

run_tests "$@"
