#!/bin/bash
# Too long for the quick tests: `make test-large` runs it. It needs 9 GiB in TMPDIR.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

test_timeout_s=800

test_a_file_of_over_4_gib_arrives_in_little_memory() {
	local end

	star 1 loss=1% | lab_up
	random_file image $((4 * 1024 ** 3 + 200 * 1024 ** 2 + 1))
	# The limit covers the heap and every other private mapping, thread stacks included.
	ulimit -d $((128 * 1024))
	lab exec h1 time -f %M -o receiver.kib nearcast recv g -o out/h1 2>h1.err &
	receiver_pid[h1]=$!
	lab exec src time -f %M -o sender.kib nearcast send g image
	finish_receivers image h1
	for end in sender receiver; do
		echo "# the $end's peak resident memory: $(($(cat $end.kib) / 1024)) MiB" >&3
	done
}

[[ ${1-} == --inside ]] || exec 3>&1
run_tests "$@"
