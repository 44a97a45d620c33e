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
	truncate -s 8M tree/last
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

run_tests "$@"
