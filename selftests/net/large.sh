#!/bin/bash
# Too long for the quick tests: `make test-large` runs it. It needs 13 GiB in TMPDIR.
# shellcheck source=selftests/net/transfers.sh
source "$(dirname "$0")/transfers.sh"

test_timeout_s=800

# deliver_within MIB PATH: the limit covers the heap and every other private mapping, thread stacks too.
deliver_within() (
	local end

	ulimit -d $(($1 * 1024))
	lab exec h1 time -f %M -o receiver.kib nearcast recv g -o out/h1 --json >h1.json 2>h1.err &
	lab exec src time -f %M -o sender.kib nearcast send g "$2" --quiet
	wait $! || fail "h1 ended with status $?: $(cat h1.err)"
	assert_same "$2" "out/h1/$2"
	for end in sender receiver; do
		echo "# $2: the $end's peak resident memory: $(($(cat $end.kib) / 1024)) MiB" >&3
	done
)

test_a_file_of_over_4_gib_arrives_and_is_updated_in_little_memory() {
	star 1 loss=1% | lab_up
	random_file image $((4 * 1024 ** 3 + 200 * 1024 ** 2 + 1))
	deliver_within 128 image
	echo changed | dd of=image bs=1M seek=4100 conv=notrunc status=none
	deliver_within 128 image
	assert_le "$(result h1 '.bytes - .reused_bytes')" $((16 << 20)) "bytes that were not reused"
}

test_a_million_files_arrive_in_bounded_memory() {
	local folder

	star 1 | lab_up
	for folder in tree/{1..100}; do
		mkdir -p "$folder"
		head -c 1000000 /dev/urandom | split --bytes 100 --suffix-length 4 - "$folder/"
	done
	deliver_within 384 tree
	assert_eq "$(result h1 .files)" 1000000 files
}

[[ ${1-} == --inside ]] || exec 3>&1
run_tests "$@"
